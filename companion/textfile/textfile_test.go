package textfile

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestTextAsEditorsSaveIt(t *testing.T) {
	const want = "caf\u00e9\n\U0001f3e0\n"
	saved := map[string]string{"BOM": "\ufeff" + want, "CRLF": "caf\u00e9\r\n\U0001f3e0\r\n", "CR": "caf\u00e9\r\U0001f3e0\r", "DOS": want + "\x1a"}
	for name, order := range map[string]unicode.Endianness{"UTF-16LE": unicode.LittleEndian, "UTF-16BE": unicode.BigEndian} {
		saved[name], _ = unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(saved["CRLF"])
		saved[name+" without a BOM"], _ = unicode.UTF16(order, unicode.IgnoreBOM).NewEncoder().String(want)
	}
	for name, data := range saved {
		if got, err := Decode([]byte(data)); got != want || err != nil {
			t.Errorf("%s gave %q, %v", name, got, err)
		}
	}
	for _, data := range []string{`{\rtf1 words}`, "PK\x03\x04\x00\x00\x00\x00zip"} {
		if _, err := Decode([]byte(data)); err == nil {
			t.Errorf("%q passed for text", data)
		}
	}
}

func FuzzText(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00\n\x00"))
	f.Add([]byte("\ufeffa\r\r\nb\x1a"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, err := Decode(data); err == nil && (strings.ContainsAny(text, "\r\x00") || len(text) > 2*len(data)) {
			t.Errorf("got %q", text)
		}
	})
}
