// Package pinned holds a protocol's messages to the bytes of its first release.
package pinned

import (
	"bytes"
	"encoding/hex"
	"os"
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

// Call pins a call's path, with one request and one answer. label tells several
// examples of one call apart.
func Call[Request, Answer any](t testing.TB, call wire.Call[Request, Answer], label string, request Request, answer Answer) {
	t.Helper()
	Message(t, string(call)+label+":request", request)
	Message(t, string(call)+label+":answer", answer)
}
