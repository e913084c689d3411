// Package phone is a computer's side of the phones' boxes: it adds and revokes phones, keeps
// the boxes' keys, gets files back, and frees space. The commands and the page both use it.
//
// Box.Get runs a few workers, and each read of a file has a goroutine that feeds its pipe. The
// only lock is getter.mu.
package phone

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

// Home is the phones of a paired computer's home.
type Home struct{ *companion.Device }

var errOldGateway = wire.Unsupported.Errorf("the gateway is too old for phones; upgrade Porch on the router")

func call[Request, Answer any](ctx context.Context, h Home, c wire.Call[Request, Answer], request Request) (answer Answer, err error) {
	err = h.Gateway.Retry(ctx, func(gateway http.RoundTripper) (err error) {
		answer, err = c.Do(ctx, gateway, request)
		return err
	})
	if errors.Is(err, wire.Unsupported) {
		err = errOldGateway
	}
	return answer, err
}

// vaultOf also takes a name as the gateway's status shows it.
func vaultOf(name string) (archive.Vault, error) {
	name, _ = phonebox.NameOf(archive.Vault(name))
	return phonebox.VaultOf(name)
}

// CheckName says why no phone can have a name, or is nil.
func CheckName(name string) error {
	_, err := vaultOf(name)
	return err
}

// Phone describes one phone. The JSON names are an interface.
type Phone struct {
	Name string `json:"name"`
	// User is empty once the phone is revoked.
	User      string `json:"user"`
	Revoked   bool   `json:"revoked"`
	PlainHTTP bool   `json:"plain_http"`
	// HasKey is set if this computer can read its files.
	HasKey     bool          `json:"has_key"`
	LastUpload int64         `json:"last_upload_unix"`
	Stage      archive.Stage `json:"stage"`
	Stages     archive.Bytes `json:"stages"`
	TrashBytes int64         `json:"trash_bytes"`
	// Waiting says why the gateway cannot use the box now.
	Waiting string `json:"waiting,omitempty"`
	// Warning is set if its new files are not encrypted to its key.
	Warning string `json:"warning,omitempty"`
}

// Listing is the home's phones. The JSON names are an interface.
type Listing struct {
	Phones []Phone `json:"phones"`
	// Partial means that homes which have not answered may hold more.
	Partial bool `json:"partial"`
	// URL and Fingerprint are empty while the gateway's port is closed. Problem then says
	// why, if it should be open.
	URL         string `json:"url,omitempty"`
	Fingerprint string `json:"certificate_sha256,omitempty"`
	Certificate string `json:"certificate,omitempty"`
	Problem     string `json:"problem,omitempty"`
}

// List returns the phones, in the order of their names.
func (h Home) List(ctx context.Context) (Listing, error) {
	boxes, err := call(ctx, h, phonebox.CallList, wire.None{})
	listing := Listing{Phones: []Phone{}, Partial: boxes.Partial, URL: boxes.URL, Problem: boxes.Problem}
	listing.Certificate, listing.Fingerprint = describeCertificate(boxes.Certificate)
	for _, box := range boxes.Boxes {
		name, _ := phonebox.NameOf(box.Vault)
		key, keyErr := h.loadKey(box.KeyID)
		var warning string
		if keyErr == nil {
			warning = checkPublicKey(box, key)
		}
		listing.Phones = append(listing.Phones, Phone{
			Name: name, User: box.User, Revoked: box.User == "" && box.Waiting == "", PlainHTTP: box.PlainHTTP, HasKey: keyErr == nil,
			LastUpload: box.LastUpload, Stage: box.Bytes.Lowest(), Stages: box.Bytes, TrashBytes: box.TrashBytes, Waiting: box.Waiting, Warning: warning,
		})
	}
	return listing, err
}

// checkPublicKey returns a warning if the gateway encrypts to another key than the box's, or else "".
func checkPublicKey(box phonebox.Box, key phonebox.Key) string {
	if box.PublicHash == sha256.Sum256(key.Public()) {
		return ""
	}
	return "the gateway encrypts this phone's new files to a key that is not yours, so someone has tampered with the router; " +
		"reinstall it, and then give the phone a new password, which puts the key right"
}

// describeCertificate returns it as PEM, and its SHA-256 as apps show that.
func describeCertificate(der []byte) (text, fingerprint string) {
	if len(der) == 0 {
		return "", ""
	}
	sum := sha256.Sum256(der)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})), strings.ReplaceAll(fmt.Sprintf("% X", sum[:]), " ", ":")
}

// find returns a box once the gateway has read it, or nil if there is none.
func (h Home) find(ctx context.Context, vault archive.Vault) (box *phonebox.Box, err error) {
	err = h.Gateway.Retry(ctx, func(gateway http.RoundTripper) error {
		listing, err := phonebox.CallList.Do(ctx, gateway, wire.None{})
		box = nil
		i := slices.IndexFunc(listing.Boxes, func(b phonebox.Box) bool { return b.Vault == vault })
		if i < 0 {
			return err
		}
		box = &listing.Boxes[i]
		if box.Waiting != "" {
			return wire.Unavailable.Errorf("%s", box.Waiting)
		}
		return nil
	})
	if errors.Is(err, wire.Unsupported) {
		err = errOldGateway
	}
	return box, err
}

// mustFind is find for a phone that has to exist.
func (h Home) mustFind(ctx context.Context, name string) (*phonebox.Box, error) {
	vault, err := vaultOf(name)
	if err != nil {
		return nil, err
	}
	// The gateway knows best why there is no such phone.
	if _, err := call(ctx, h, phonebox.CallProgress, vault); err != nil {
		return nil, err
	}
	box, err := h.find(ctx, vault)
	if err == nil && box == nil {
		err = fmt.Errorf("the phone %q has just been removed", name)
	}
	return box, err
}

// AddOptions are the choices for a new credential.
type AddOptions struct {
	// PlainHTTP lets the phone do without TLS.
	PlainHTTP bool
	// NewPassword lets a phone that has a credential get another in its place.
	NewPassword bool
}

// Login is what a phone's app needs. It cannot be shown again. The JSON names are an interface.
type Login struct {
	Name        string   `json:"name"`
	URL         string   `json:"url"`
	User        string   `json:"user"`
	Password    string   `json:"password"`
	Certificate string   `json:"certificate"`
	Fingerprint string   `json:"certificate_sha256"`
	Warnings    []string `json:"warnings,omitempty"`
}

// Link returns the URL with the credential in it, for a QR code.
func (l Login) Link() string {
	link, err := url.Parse(l.URL)
	if err != nil {
		return l.URL
	}
	link.User = url.UserPassword(l.User, l.Password)
	return link.String()
}

// PlainHTTPWarning is what a person must be told who turns TLS off.
const PlainHTTPWarning = "Over plain HTTP, anyone who can listen on your network sees this phone's photos and its password."

// Add makes a box for a phone or, if it has one, gives it a new credential.
func (h Home) Add(ctx context.Context, name string, options AddOptions) (Login, error) {
	vault, err := vaultOf(name)
	if err != nil {
		return Login{}, err
	}
	name, _ = phonebox.NameOf(vault)
	key, err := h.keyToAdd(ctx, vault, options)
	if err != nil {
		return Login{}, err
	}
	wrapped, err := h.WrapKey(key[:])
	if err != nil {
		return Login{}, err
	}
	login := Login{Name: name, User: userName(name), Password: newPassword()}
	added, err := call(ctx, h, phonebox.CallAdd, phonebox.Add{
		Vault: vault, Token: key.Token(), Public: key.Public(), WrappedKey: wrapped,
		Credential: phonebox.Credential{User: login.User, PasswordHash: sha256.Sum256([]byte(login.Password)), PlainHTTP: options.PlainHTTP},
	})
	if err != nil {
		return Login{}, err
	}
	login.URL = added.URL
	login.Certificate, login.Fingerprint = describeCertificate(added.Certificate)
	if options.PlainHTTP {
		login.URL = strings.Replace(login.URL, "https:", "http:", 1)
		login.Warnings = append(login.Warnings, PlainHTTPWarning)
	}
	if at, err := url.Parse(login.URL); err == nil && strings.HasPrefix(at.Hostname(), "127.") {
		login.Warnings = append(login.Warnings, "The gateway listens for phones on loopback only, which no phone reaches; set its lan_interface or phone_listen.")
	}
	return login, nil
}

// keyToAdd returns the key of the phone's box, or else saves a new one before any file can depend on it.
func (h Home) keyToAdd(ctx context.Context, vault archive.Vault, options AddOptions) (phonebox.Key, error) {
	box, err := h.find(ctx, vault)
	name, _ := phonebox.NameOf(vault)
	switch {
	case err != nil:
		return phonebox.Key{}, err
	case box == nil || box.WrappedKey == nil:
		key := phonebox.NewKey()
		return key, h.saveKey(key)
	case box.User != "" && !options.NewPassword:
		return phonebox.Key{}, fmt.Errorf("this home has a phone called %q already; choose another name, or give that phone a new password (--new-password)", name)
	}
	return h.keyOf(box)
}

// userName returns one that is easy to type on a phone. The password tells phones apart.
func userName(name string) string {
	user := strings.Map(func(r rune) rune {
		if strings.ContainsRune("abcdefghijklmnopqrstuvwxyz0123456789-_", r) {
			return r
		}
		return -1
	}, strings.ToLower(name))
	if user = strings.Trim(user, "-"); user == "" {
		return "phone"
	}
	return user
}

// newPassword returns 100 random bits, in groups that a person can type.
func newPassword() string {
	const alphabet = "abcdefghijkmnpqrstuvwxyz23456789" // without l, o, 0 and 1
	random := make([]byte, 20)
	_, _ = rand.Read(random) // never fails
	var password []byte
	for i, b := range random {
		if i > 0 && i%5 == 0 {
			password = append(password, '-')
		}
		password = append(password, alphabet[int(b)%len(alphabet)])
	}
	return string(password)
}

// Revoke ends a phone's credential. Its files stay.
func (h Home) Revoke(ctx context.Context, name string) error {
	vault, err := vaultOf(name)
	if err == nil {
		_, err = call(ctx, h, phonebox.CallRevoke, vault)
	}
	return err
}

// flushInterval keeps a wait beside a busy phone from cutting its packs small.
const flushInterval = 10 * time.Second

// Wait returns once all that a phone has sent has reached a stage. It shows each state
// that it sees to progress, and returns the last.
func (h Home) Wait(ctx context.Context, name string, stage archive.Stage, progress func(phonebox.Progress)) (last phonebox.Progress, err error) {
	vault, err := vaultOf(name)
	if err != nil {
		return last, err
	}
	var flushed time.Time
	for backoff := (wake.Backoff{Most: 500 * time.Millisecond}); ; {
		if time.Since(flushed) >= flushInterval {
			if _, err := call(ctx, h, phonebox.CallFlush, vault); err != nil {
				return last, err
			}
			flushed = time.Now()
		}
		now, err := call(ctx, h, phonebox.CallProgress, vault)
		if err != nil {
			return last, err
		}
		last = now
		progress(last)
		if last.Bytes.Lowest() >= stage {
			return last, nil
		}
		if !wake.Wait(ctx, backoff.Next()) {
			return last, context.Cause(ctx)
		}
	}
}
