package identity

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/wire"
)

// keyFileOne is what the first release writes for Seed{1}. It is never to be changed.
const keyFileOne = "porch-key-1 0100000000000000000000000000000000000000000000000000000000000000 cecc1507dc1d\n"

func TestAKeyFileTellsDamageFromANewerFormat(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	if err := (Seed{1}).Signer().Save(path); err != nil {
		t.Fatal(err)
	}
	if saved, _ := os.ReadFile(path); string(saved) != keyFileOne {
		t.Errorf("the file is %q", saved)
	}
	for text, want := range map[string]error{
		keyFileOne: nil,
		"\uFEFF" + strings.TrimSpace(keyFileOne) + " \r\n": nil,
		strings.Replace(keyFileOne, " 01", " 03", 1):       wire.ErrDamaged,
		"":                       wire.ErrDamaged,
		"porch-key-2 whatever\n": wire.ErrNewer,
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		signer, err := LoadOrCreateSigner(path)
		if after, _ := os.ReadFile(path); !errors.Is(err, want) || string(after) != text || err == nil && signer.Seed() != (Seed{1}) {
			t.Errorf("%q gives %v, and is then %q", text, err, after)
		}
	}
}

func TestAFingerprintNeverChanges(t *testing.T) {
	if got := (Key{1}).Fingerprint(); got != "7XV8-TGQP-EQ39-SA67" {
		t.Errorf("got %s", got)
	}
}

func FuzzKeyFile(f *testing.F) {
	f.Add(keyFileOne)
	f.Add("porch-key-2 x")
	f.Fuzz(func(t *testing.T, text string) {
		signer, err := parseKeyFile(text)
		if err == nil && !strings.Contains(text, signer.Key().String()) || err != nil && !errors.Is(err, wire.ErrDamaged) && !errors.Is(err, wire.ErrNewer) {
			t.Errorf("%q gives %v", text, err)
		}
	})
}

// No change to a warrant gives another that its home seems to have issued.
func FuzzWarrant(f *testing.F) {
	issued := Secret{1}.Warrant(Key{2}, 3)
	f.Add(wire.Encode(issued))
	f.Add(wire.Encode(Warrant{Generation: 1}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if w, err := wire.Decode[Warrant](data); err == nil && w != issued && (w.Home == issued.Home || w.Home.IsZero()) && w.Valid() {
			t.Errorf("%+v is valid", w)
		}
	})
}

func FuzzSeal(f *testing.F) {
	f.Add([]byte("plain"), []byte("context"), uint16(3))
	f.Fuzz(func(t *testing.T, plain, context []byte, at uint16) {
		key := SealKey{1}
		if _, err := key.Open(plain, context); err == nil {
			t.Errorf("%x opens although it was never sealed", plain)
		}
		sealed := key.Seal(plain, context)
		if back, err := key.Open(sealed, context); err != nil || string(back) != string(plain) {
			t.Errorf("%x comes back as %x, %v", plain, back, err)
		}
		sealed[int(at)%len(sealed)] ^= 1
		if _, err := key.Open(sealed, context); err == nil {
			t.Errorf("a flip at %d goes unnoticed", at)
		}
	})
}
