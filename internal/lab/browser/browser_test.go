package browser

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestMain(m *testing.M) { lab.Main(m) }

// recorder collects the errors that would fail a test.
type recorder struct {
	testing.TB
	errors []string
}

func (r *recorder) Errorf(format string, args ...any) {
	r.errors = append(r.errors, fmt.Sprintf(format, args...))
}

func serve(t *testing.T, html string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<!doctype html>"+html)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestAFaultyPageFailsItsTest(t *testing.T) {
	const page = `<meta http-equiv="Content-Security-Policy" content="style-src-elem 'none'"><style></style>
		<script>alert('a dialog')</script><script>throw new Error('an exception')</script>
		<button></button><div style="width: 500px">loaded</div>`
	need.Time(t)
	need.Tool(t, "chromium")
	var seen recorder
	t.Run("browsing", func(t *testing.T) {
		seen.TB = t
		tab := Open(&seen, serve(t, page))
		lab.Eventually(t, func() error {
			text, err := evaluate[string](tab, textOf("div"))
			return lab.Unless(text == "loaded", "the page says %q, %v", text, err)
		})
		tab.Inspect("faulty")
	})
	for _, want := range []string{"a dialog", "an exception", "Content Security Policy", "a button has no name", "too wide"} {
		if !strings.Contains(strings.Join(seen.errors, "\n"), want) {
			t.Errorf("no error mentions %q: %q", want, seen.errors)
		}
	}
}

// The name leads to the test's own server, so only the browser's rule can stop it.
func TestNoHostNameIsResolved(t *testing.T) {
	url := serve(t, "<p>loaded")
	tab := Open(t, url)
	tab.Await("p", "loaded")
	reaches := func(url string) bool {
		return Eval[bool](tab, `fetch(`+quote(url)+`, {mode: 'no-cors'}).then(() => true, () => false)`)
	}
	if !reaches(url) {
		t.Error("the browser does not reach the server by its address")
	}
	if reaches(strings.Replace(url, "127.0.0.1", "localhost", 1)) {
		t.Error("the browser reaches the server by a name")
	}
}
