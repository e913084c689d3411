// Package household is what a gateway knows of its own home: whose it is, which
// devices are paired, and the codes that pair them.
//
// It starts no goroutine. Door.enrolling is taken before Household.write (the file) or
// Household.mu (the codes), which are never held together. Readers take no lock.
package household

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// Device is one paired computer.
type Device struct {
	Key   identity.Key  `cbor:"1,keyasint"`
	Vault archive.Vault `cbor:"2,keyasint"`
	// Offer is how much it holds for the circle at most.
	Offer int64 `cbor:"3,keyasint,omitempty"`
}

// file is the household as it is stored.
type file struct {
	Claim   *lan.Claim `cbor:"1,keyasint,omitempty"`
	Devices []Device   `cbor:"2,keyasint,omitempty"`
}

const fileVersion = 1

// The file is on the router's flash, so devices may cause only so many writes.
const (
	writeBurst = 100
	writeEvery = 10 * time.Minute
)

var errManyWrites = wire.Unavailable.Errorf("devices were paired, or changed their offers, too often; try again later")

// Household is safe for concurrent use.
type Household struct {
	gateway identity.Key
	path    string
	state   atomic.Pointer[file]
	write   sync.Mutex
	writes  *rate.Limiter
	changed wake.Signal

	mu    sync.Mutex
	codes []*code
}

// Open loads the household from a gateway's state folder.
func Open(stateDir string, gateway identity.Key) (*Household, error) {
	h := &Household{gateway: gateway, path: filepath.Join(stateDir, "home"), writes: rate.NewLimiter(rate.Every(writeEvery), writeBurst)}
	f, err := wire.Load[file](h.path, fileVersion)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	h.state.Store(&f)
	return h, nil
}

func (h *Household) update(edit func(*file) error) error {
	h.write.Lock()
	defer h.write.Unlock()
	f := *h.state.Load()
	f.Devices = slices.Clone(f.Devices)
	if err := edit(&f); err != nil {
		return err
	}
	if err := wire.Save(h.path, fileVersion, f); err != nil {
		return err
	}
	h.state.Store(&f)
	h.changed.Fire()
	return nil
}

// Changed returns a channel that closes at the next change.
func (h *Household) Changed() <-chan struct{} { return h.changed.Next() }

// Claim returns the home's claim on the gateway, or nil.
func (h *Household) Claim() *lan.Claim { return h.state.Load().Claim }

// Devices returns the paired devices. The caller may not change them.
func (h *Household) Devices() []Device { return h.state.Load().Devices }

func withKey(key identity.Key) func(Device) bool { return func(d Device) bool { return d.Key == key } }

func withVault(vault archive.Vault) func(Device) bool {
	return func(d Device) bool { return d.Vault == vault }
}

var errUnpaired = wire.Forbidden.Errorf("this device is not paired with the gateway, or was revoked; get a code with `porchd pair`, then run `porch setup` or `porch recover`")

// VaultOf returns a paired device's vault.
func (h *Household) VaultOf(device identity.Key) (archive.Vault, error) {
	devices := h.Devices()
	if i := slices.IndexFunc(devices, withKey(device)); i >= 0 {
		return devices[i].Vault, nil
	}
	return "", errUnpaired
}

// SetOffer records how much a device holds at most. It writes only for a change.
func (h *Household) SetOffer(device identity.Key, size int64) error {
	if slices.ContainsFunc(h.Devices(), func(d Device) bool { return d.Key == device && d.Offer == size }) {
		return nil
	}
	return h.update(func(f *file) error {
		i := slices.IndexFunc(f.Devices, withKey(device))
		if i < 0 {
			return errUnpaired
		}
		// The last writes are left for pairing.
		if h.writes.Tokens() < writeBurst/2 || !h.writes.Allow() {
			return errManyWrites
		}
		f.Devices[i].Offer = size
		return nil
	})
}

// Revoke shuts a device out. Its backups stay, for the phrase to open.
func (h *Household) Revoke(vault archive.Vault) error {
	return h.update(func(f *file) error {
		if !slices.ContainsFunc(f.Devices, withVault(vault)) {
			return wire.NotFound.Errorf("no paired device is called %q; `porchd status` lists them", vault)
		}
		f.Devices = slices.DeleteFunc(f.Devices, withVault(vault))
		return nil
	})
}
