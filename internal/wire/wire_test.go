package wire

import (
	"errors"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

type direct struct{ http.Handler }

func (d direct) RoundTrip(req *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	d.ServeHTTP(w, req)
	return w.Result(), nil
}

func TestACallCarriesItsAnswerOrItsRefusal(t *testing.T) {
	const echo Call[string, string] = "/echo"
	mux := NewMux()
	echo.Handle(mux, func(_ *http.Request, text string) (string, error) {
		if text == "" {
			return "", Conflict.Errorf("say\x1b[2J something")
		}
		return text, nil
	})
	if got, err := echo.Do(t.Context(), direct{mux}, "hello"); got != "hello" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := echo.Do(t.Context(), direct{mux}, ""); !errors.Is(err, Conflict) || err.Error() != "say [2J something" {
		t.Errorf("the refusal is %q", err)
	}
	if _, err := echo.Do(t.Context(), direct{mux}, strings.Repeat("x", MaxMessage)); !errors.Is(err, TooLarge) {
		t.Errorf("a huge request gives %v", err)
	}
	if _, err := Call[None, None]("/later").Do(t.Context(), direct{mux}, None{}); !errors.Is(err, Unsupported) {
		t.Errorf("an unknown call gives %v", err)
	}
}

func TestAFileTellsDamageFromANewerFormat(t *testing.T) {
	path := filepath.Join(t.TempDir(), "record")
	if _, err := Load[string](path, 1); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gives %v", err)
	}
	if err := Save(path, 2, "text"); err != nil {
		t.Fatal(err)
	}
	if _, err := Load[string](path, 1); !errors.Is(err, ErrNewer) {
		t.Errorf("a newer file gives %v", err)
	}
	saved, _ := os.ReadFile(path)
	for at := range saved {
		saved[at] ^= 4
		if _, err := Unframe(2, saved); !errors.Is(err, ErrDamaged) {
			t.Errorf("a flip at %d gives %v", at, err)
		}
		saved[at] ^= 4
	}
}
