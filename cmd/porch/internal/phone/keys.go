package phone

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/smallfile"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

// A key is one word, in a file and between computers: this prefix, and the key in hexadecimal.
const keyPrefix = "porch-phone-1-"

var keyPattern = regexp.MustCompile(keyPrefix + `([0-9a-f]{64})`)

func formatKey(key phonebox.Key) string { return keyPrefix + hex.EncodeToString(key[:]) }

// parseKey finds a key in text, which a mail program may have wrapped.
func parseKey(text string) (key phonebox.Key, err error) {
	match := keyPattern.FindStringSubmatch(strings.ToLower(strings.Join(strings.Fields(text), "")))
	if match == nil {
		return key, fmt.Errorf("that is not a phone's key, which is %s and 64 more characters", keyPrefix)
	}
	return key, identity.DecodeHex(key[:], match[1])
}

// keyPath names a file after its key, so that no key ever replaces another.
func (h Home) keyPath(id phonebox.KeyID) string {
	return filepath.Join(h.State, "phone-"+hex.EncodeToString(id[:8])+".key")
}

func (h Home) saveKey(key phonebox.Key) error {
	return atomicfile.Write(h.keyPath(key.Token().KeyID()), []byte(formatKey(key)+"\n"))
}

func (h Home) loadKey(id phonebox.KeyID) (phonebox.Key, error) {
	text, err := smallfile.Read(h.keyPath(id), 4<<10)
	if err != nil {
		return phonebox.Key{}, err
	}
	key, err := parseKey(string(text))
	if err != nil || key.Token().KeyID() != id {
		return phonebox.Key{}, wire.ErrDamaged
	}
	return key, nil
}

func (h Home) keyOf(box *phonebox.Box) (phonebox.Key, error) {
	key, err := h.loadKey(box.KeyID)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, wire.ErrDamaged) {
		name, _ := phonebox.NameOf(box.Vault)
		err = fmt.Errorf("this computer does not have the key to the files of %q; give it with `porch phone unlock`, "+
			"which takes the recovery phrase, or what `porch phone key` prints on a computer that has it", name)
	}
	return key, err
}

// Key returns the text that gives another computer of the home a phone's files.
func (h Home) Key(ctx context.Context, name string) (string, error) {
	box, err := h.mustFind(ctx, name)
	if err != nil {
		return "", err
	}
	key, err := h.keyOf(box)
	if err != nil {
		return "", err
	}
	return formatKey(key), nil
}

// IsKey reports whether text is meant as a phone's key, and not as a recovery phrase.
func IsKey(text string) bool { return strings.Contains(strings.ToLower(text), "porch-phone") }

// UnlockWithKey keeps the key that Key gave on another computer.
func (h Home) UnlockWithKey(ctx context.Context, name, text string) error {
	key, err := parseKey(text)
	if err != nil {
		return err
	}
	box, err := h.mustFind(ctx, name)
	if err != nil {
		return err
	}
	if key.Token().KeyID() != box.KeyID {
		return fmt.Errorf("that is not the key of %q: it is mistyped, or another phone's", name)
	}
	return h.saveKey(key)
}

// UnlockWithPhrase unwraps a phone's key, and keeps it.
func (h Home) UnlockWithPhrase(ctx context.Context, name string, secret identity.Secret) error {
	box, err := h.mustFind(ctx, name)
	if err != nil {
		return err
	}
	return h.unwrap(*box, secret)
}

func (h Home) unwrap(box phonebox.Box, secret identity.Secret) error {
	if box.WrappedKey == nil {
		return errors.New("the list of its files, which has its key, is lost or in the gateway's trash")
	}
	raw, err := secret.Unwrap(box.WrappedKey)
	if err != nil || len(raw) != len(phonebox.Key{}) || phonebox.Key(raw).Token().KeyID() != box.KeyID {
		return errors.New("those words do not open the phone's key; they may be another home's recovery phrase")
	}
	return h.saveKey(phonebox.Key(raw))
}

// recoverPatience is how long a recovery waits for a box that the gateway is still reading.
const recoverPatience = 2 * time.Minute

// RecoverKeys keeps the key of each box that the phrase opens, and returns their names. It
// tells note of any that it had to leave, since the computer's own recovery has succeeded.
func (h Home) RecoverKeys(ctx context.Context, secret identity.Secret, note func(string)) (names []string) {
	const advice = "`porch phone unlock` takes the recovery phrase later"
	listing, err := h.awaitKeys(ctx)
	if errors.Is(err, wire.Unsupported) {
		return nil
	} else if err != nil {
		note(fmt.Sprintf("the keys of the home's phones, if it has any, are not recovered (%v); %s", err, advice))
	}
	for _, box := range listing.Boxes {
		name, _ := phonebox.NameOf(box.Vault)
		err := h.unwrap(box, secret)
		if err != nil && box.Waiting != "" {
			err = errors.New(box.Waiting)
		}
		if err != nil {
			note(fmt.Sprintf("the key of the phone %q is not recovered (%v); %s", name, err, advice))
			continue
		}
		names = append(names, name)
	}
	return names
}

// awaitKeys lists the boxes once each has shown its wrapped key, or recoverPatience is over.
func (h Home) awaitKeys(ctx context.Context) (phonebox.Listing, error) {
	for deadline := time.Now().Add(recoverPatience); ; {
		listing, err := call(ctx, h, phonebox.CallList, wire.None{})
		waits := slices.ContainsFunc(listing.Boxes, func(b phonebox.Box) bool { return b.WrappedKey == nil && b.Waiting != "" })
		if err != nil || !waits || time.Now().After(deadline) || !wake.Wait(ctx, 250*time.Millisecond) {
			return listing, err
		}
	}
}
