package companion

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/porch-backup/porch/companion/exclude"
	"github.com/porch-backup/porch/companion/internal/ownership"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

const (
	keyFile                        = "device.key"
	pairingFile stateFile[pairing] = "pairing"
	addressFile stateFile[address] = "address"
)

// pairing is what makes a device part of a home.
type pairing struct {
	Link     lan.Link      `cbor:"1,keyasint"`
	Home     identity.Home `cbor:"2,keyasint"`
	VaultKey pack.Key      `cbor:"3,keyasint"`
}

// address is where a gateway last answered. It is apart from the pairing so
// that the file with the vault's key is written only once.
type address struct {
	Gateway identity.Key `cbor:"1,keyasint"`
	Address string       `cbor:"2,keyasint"`
}

// errNotSetUp means that the device has not been paired.
var errNotSetUp = errors.New("this computer is not paired with a gateway yet; run `porch setup`, or `porch recover` to take over an existing backup")

// Device is a paired computer.
type Device struct {
	Folders
	Gateway *lan.Client

	signer  identity.Signer
	pairing pairing
	store   vault.Store
	onWait  func(reason string)
}

// withRecoveryAdvice says how to replace a damaged or missing file of the pairing.
func withRecoveryAdvice(err error) error {
	if errors.Is(err, wire.ErrDamaged) || errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w; the backups are unharmed, and `porch recover` with the phrase makes it again", err)
	}
	return err
}

// Open loads a paired device. onWait is called with the reason why a call is
// waiting, and with "" when it goes on.
func Open(f Folders, onWait func(reason string)) (*Device, error) {
	p, err := pairingFile.load(f)
	if err != nil {
		return nil, withRecoveryAdvice(err)
	} else if p.Link.Vault == "" {
		return nil, errNotSetUp
	}
	signer, err := identity.LoadSigner(filepath.Join(f.State, keyFile))
	if err != nil {
		return nil, withRecoveryAdvice(err)
	}
	return connect(f, signer, p, onWait), nil
}

func connect(f Folders, signer identity.Signer, p pairing, onWait func(string)) *Device {
	if last, _ := addressFile.load(f); last.Gateway == p.Link.Gateway && p.Link.Discover {
		p.Link.Address = last.Address
	}
	client := lan.NewClient(signer, p.Link)
	client.OnWait = onWait
	return &Device{Folders: f, Gateway: client, signer: signer, pairing: p, store: gatewayStore{client}, onWait: onWait}
}

// Close drops the connection, and remembers where the gateway has moved to.
func (d *Device) Close() {
	if link := d.Gateway.Link(); link.Address != d.pairing.Link.Address {
		_ = addressFile.save(d.Folders, address{link.Gateway, link.Address}) // else mDNS finds it again
	}
	d.Gateway.Close()
	d.returnToOwner()
}

// Name returns the name of the device and its vault.
func (d *Device) Name() string { return string(d.pairing.Link.Vault) }

// Fingerprint returns that of the home whose phrase opens the device's vault.
func (d *Device) Fingerprint() string { return d.pairing.Home.Key.Fingerprint() }

// cacheDir returns a folder of the cache that is this vault's alone.
func (d *Device) cacheDir(use string) string {
	dir := filepath.Join(d.Cache, hex.EncodeToString(d.pairing.VaultKey.Derive("cache name", 8)), use)
	_ = ownership.MkdirAll(dir, 0o700) // without it the cache only misses
	tag := filepath.Join(d.Cache, exclude.CacheTag)
	if _, err := os.Stat(tag); err != nil {
		_ = os.WriteFile(tag, []byte(exclude.CacheSignature+"\n"), 0o600) // a courtesy to other backup programs
	}
	return dir
}

// List opens the vault far enough to list its snapshots.
func (d *Device) List(ctx context.Context) (*vault.Vault, error) {
	return d.open(ctx, d.cacheDir("archives"))
}

func (d *Device) open(ctx context.Context, cacheDir string) (*vault.Vault, error) {
	v, err := vault.Open(ctx, d.store, d.pairing.VaultKey, cacheDir)
	if err != nil {
		return nil, err
	}
	v.Lineage = d.lineage
	return v, nil
}

// Vault opens the vault and loads its index.
func (d *Device) Vault(ctx context.Context) (*vault.Vault, error) {
	v, err := d.List(ctx)
	if err != nil {
		return nil, err
	}
	return v, d.load(ctx, v)
}

func (d *Device) load(ctx context.Context, v *vault.Vault) (err error) {
	// A gateway that has just been recovered usually hears from the circle soon.
	for deadline := time.Now().Add(20 * time.Second); err == nil && v.Listing.Incomplete && time.Now().Before(deadline); {
		if err = d.pause(ctx, "the gateway is asking the other homes what they hold"); err == nil {
			err = v.Refresh(ctx)
		}
	}
	d.onWait("")
	if err != nil {
		return err
	}
	v.BeingRestored = d.beingRestored()
	return v.LoadIndex(ctx)
}

// access is how a job uses the device's cache.
type access uint8

const (
	cached   access = iota
	uncached        // it sees only what the gateway has
	frugal          // keeps the index in the cache instead of memory; only for jobs that are safe if the cache loses entries
)

// withVault runs a job that relies on the vault's packs staying where they are.
func (d *Device) withVault(ctx context.Context, how access, job func(*vault.Vault) error) error {
	release, err := d.acquire(ctx, vaultLock, true, "a prune is finishing")
	if err != nil {
		return err
	}
	defer release()
	var cacheDir string
	if how != uncached {
		cacheDir = d.cacheDir("archives")
	}
	v, err := d.open(ctx, cacheDir)
	if err != nil {
		return err
	}
	if how == frugal {
		defer v.Spill()()
	}
	if err := d.load(ctx, v); err != nil {
		return err
	}
	return job(v)
}
