package identity

import (
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"testing"
)

// A phrase must give the same keys for ever. These were computed with Python's
// hmac from the derivations in docs/spec/formats.md.
func TestAPhraseAlwaysGivesTheSameKeys(t *testing.T) {
	var secret Secret
	seed, seal := secret.Signer().Seed(), secret.SealKey()
	for got, want := range map[string]string{
		hex.EncodeToString(seed[:]): "b874a6332d8c28af4aaac0398ac495bd353605b363343501aa6c8ada6db4c934",
		hex.EncodeToString(seal[:]): "9ab1e17d8db33b86ba4fb92128297a81e4876901d5ed93a52db8480e776826fd",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestOnlyThePhraseUnwrapsAKey(t *testing.T) {
	secret, key := Secret{1}, []byte("a vault key")
	home, err := secret.Home()
	if err != nil {
		t.Fatal(err)
	}
	wrapped, err := home.Wrap(key)
	if got, unwrapErr := secret.Unwrap(wrapped); err != nil || unwrapErr != nil || !bytes.Equal(got, key) {
		t.Fatalf("got %q: %v, %v", got, err, unwrapErr)
	}
	if _, err := (Secret{2}).Unwrap(wrapped); err == nil {
		t.Error("another phrase unwraps it")
	}
	other, _ := Secret{2}.Home()
	if home.Recovery = other.Recovery; home.Valid() {
		t.Error("a home is valid with another's recovery key")
	}
}

func TestAWarrantCannotBeChanged(t *testing.T) {
	w := Secret{1}.Warrant(Key{1}, 1)
	later, other := w, w
	later.Generation, other.Gateway = 2, Key{2}
	if !w.Valid() || later.Valid() || other.Valid() || (Warrant{}).Valid() {
		t.Error("the wrong warrants are valid")
	}
}

func TestADamagedKeyFileIsNeverReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	first, err := LoadOrCreateSigner(path)
	if again, againErr := LoadOrCreateSigner(path); err != nil || againErr != nil || again.Key() != first.Key() {
		t.Fatalf("the key does not last: %v, %v", err, againErr)
	}
	if err := os.Truncate(path, 40); err != nil {
		t.Fatal(err)
	}
	if _, err := LoadOrCreateSigner(path); err == nil {
		t.Error("a cut key file is taken, or replaced")
	}
}
