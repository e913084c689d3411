// Package pinned holds messages and small files to the bytes of the first release.
package pinned

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/wire"
)

// path has a line for each message: its name, a space, and its bytes in
// hexadecimal. Released programs speak those, so a line is never changed.
const path = "testdata/version1/messages.txt"

// Bytes fails the test unless got is what the package's file has under name.
func Bytes(t testing.TB, name string, got []byte) {
	t.Helper()
	text, _ := os.ReadFile(path) // without the file, no message is pinned
	for line := range strings.Lines(string(text)) {
		if digits, ok := strings.CutPrefix(strings.TrimSpace(line), name+" "); ok {
			if want, err := hex.DecodeString(digits); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%s is now %x, but released programs know it as %s", name, got, digits)
			}
			return
		}
	}
	t.Errorf("%s lacks the line: %s %x", path, name, got)
}

// Message is Bytes for a CBOR message, which must also read back as it was.
func Message[T any](t testing.TB, name string, message T) {
	t.Helper()
	encoded := wire.Encode(message)
	Bytes(t, name, encoded)
	if back, err := wire.Decode[T](encoded); err != nil || !reflect.DeepEqual(back, message) {
		t.Errorf("%s reads back as %+v, %v", name, back, err)
	}
}

// Call pins a call's path, with one request and one answer.
func Call[Request, Answer any](t testing.TB, call wire.Call[Request, Answer], request Request, answer Answer) {
	t.Helper()
	Message(t, string(call)+":request", request)
	Message(t, string(call)+":answer", answer)
}

// File checks a file that wire.Save wrote, of which testdata/version1 has the
// first release's. That one is never to be made again. open gets a folder with a
// copy, and must accept it. It must then refuse, and leave alone, a newer one.
func File(t *testing.T, name string, open func(dir string) error) {
	t.Helper()
	released, err := os.ReadFile(filepath.Join(filepath.Dir(path), name))
	if err != nil {
		t.Fatal(err)
	}
	for content, want := range map[string]error{string(released): nil, string(wire.Frame(255, nil)): wire.ErrNewer} {
		file := filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(file, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		err := open(filepath.Dir(file))
		if after, _ := os.ReadFile(file); !errors.Is(err, want) || string(after) != content {
			t.Errorf("%s of version %d gives %v, want %v; it changed: %v", name, content[0], err, want, string(after) != content)
		}
	}
}
