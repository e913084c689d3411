package companion

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/lan"
)

// Introduction is how a device first reaches its gateway.
type Introduction struct {
	Code    lan.Code
	Address string // empty to search by mDNS
	Name    string // empty for the computer's own
	OnWait  func(reason string)
}

// DefaultName returns the computer's name, fit for a vault.
func DefaultName() string {
	host, _ := os.Hostname()
	host, _, _ = strings.Cut(host, ".")
	if _, err := archive.DeviceVault(host); err != nil {
		return "computer"
	}
	return host
}

// CheckUnpaired fails if the device already belongs to a home.
func (f Folders) CheckUnpaired() error {
	p, err := pairingFile.load(f)
	if err == nil && p.Link.Vault != "" {
		err = fmt.Errorf("this computer is already paired, as %q; `porch recover` moves it to a new gateway, and `porch setup --force` starts a new backup", p.Link.Vault)
	}
	return err
}

// greet saves the device's key before the gateway can come to know it.
func (in Introduction) greet(ctx context.Context, f Folders) (identity.Signer, *lan.Pairing, error) {
	if err := atomicfile.MkdirAll(f.State); err != nil {
		return identity.Signer{}, nil, err
	}
	signer, err := identity.LoadOrCreateSigner(filepath.Join(f.State, keyFile))
	if err != nil {
		return signer, nil, err
	}
	_ = os.Remove(filepath.Join(f.State, string(addressFile))) // the pairing finds a fresher one
	p, err := lan.Pair(ctx, signer, in.Code, in.Address, in.OnWait)
	return signer, p, err
}

// Setup pairs a device that starts a vault of its own. For a home's first
// device it makes the phrase, and claims the gateway only after show has
// returned, so that no crash can leave a home whose phrase nobody saw.
func Setup(ctx context.Context, f Folders, in Introduction, show func(name string, words []string) error) (*Device, error) {
	signer, p, err := in.greet(ctx, f)
	if err != nil {
		return nil, err
	}
	defer p.Close()
	name := cmp.Or(in.Name, DefaultName())
	var paired lan.Paired
	if p.Hello.Home == nil {
		paired, err = claim(ctx, p, name, show)
	} else {
		for n := 2; in.Name == "" && slices.Contains(p.Hello.Vaults, archive.Vault(name)); n++ {
			name = fmt.Sprintf("%.60s-%d", DefaultName(), n)
		}
		paired, err = p.Join(ctx, name)
	}
	if err != nil {
		return nil, err
	}
	d := connect(f, signer, pairing{paired.Link, paired.Home, pack.NewKey()}, in.OnWait)
	listing, err := d.store.List(ctx)
	if err == nil && len(listing.Archives) > 0 {
		// A vault has one key for good, and the gateway has let this device back in.
		old, _ := pairingFile.load(f)
		if d.pairing.VaultKey = old.VaultKey; old.Home.Key != paired.Home.Key || old.Link.Vault != paired.Link.Vault {
			err = fmt.Errorf("there is already a backup called %q; take it over with `porch recover`, or choose another --name", paired.Link.Vault)
		}
	}
	return d.settle(ctx, listing, err)
}

func claim(ctx context.Context, p *lan.Pairing, name string, show func(string, []string) error) (lan.Paired, error) {
	var secret identity.Secret
	_, _ = rand.Read(secret[:]) // never fails
	if err := show(name, phrase.Spell(secret)); err != nil {
		return lan.Paired{}, err
	}
	paired, err := p.Claim(ctx, secret, name)
	if err != nil {
		err = fmt.Errorf("%w; run setup again, and keep this phrase unless it shows a new one", err)
	}
	return paired, err
}

// settle ends a pairing, unless err has.
func (d *Device) settle(ctx context.Context, listing vault.Listing, err error) (*Device, error) {
	if err == nil {
		err = pairingFile.save(d.Folders, d.pairing)
	}
	if err == nil {
		err = d.ensureKey(ctx, listing.Archives)
	}
	if err != nil {
		d.Gateway.Close()
		return nil, err
	}
	return d, nil
}

// Recover makes the device take over an existing vault, on the strength of the
// phrase. A new gateway finds the home's archives through the ticket.
func Recover(ctx context.Context, f Folders, in Introduction, secret identity.Secret, ticket string) (*Device, error) {
	signer, p, err := in.greet(ctx, f)
	if err != nil {
		return nil, err
	}
	defer p.Close()
	old, _ := pairingFile.load(f) // recovery is also the cure for a damaged one
	paired, err := p.Recover(ctx, secret, ticket, in.Name, cmp.Or(string(old.Link.Vault), DefaultName()))
	if err != nil {
		return nil, err
	}
	d := connect(f, signer, pairing{Link: paired.Link, Home: paired.Home}, in.OnWait)
	if old.Home.Key == paired.Home.Key && old.Link.Vault == paired.Link.Vault {
		d.pairing.VaultKey = old.VaultKey
	}
	listing, err := d.recoverKey(ctx, secret)
	return d.settle(ctx, listing, err)
}

// recoverKey has the gateway gather the metadata, and waits for the vault's key
// unless the device has it already.
func (d *Device) recoverKey(ctx context.Context, secret identity.Secret) (vault.Listing, error) {
	defer d.onWait("")
	for {
		listing, err := d.store.List(ctx)
		if err != nil {
			return listing, err
		}
		var metadata []archive.Name
		var unreachable bool
		for _, a := range listing.Archives {
			if unreachable = unreachable || a.Stage == archive.Unreachable; a.Name.Kind.IsMetadata() && !a.Local {
				metadata = append(metadata, a.Name)
			}
		}
		if err := d.store.Want(ctx, metadata); err != nil || d.pairing.VaultKey != (pack.Key{}) {
			return listing, err
		}
		switch found, err := d.unwrapKey(ctx, secret, listing.Archives); {
		case err != nil || found:
			return listing, err
		case !listing.Incomplete && len(listing.Archives) == 0:
			d.pairing.VaultKey = pack.NewKey()
			return listing, nil
		case !listing.Incomplete && !unreachable:
			return listing, fmt.Errorf("the key of %q is not among the archives that the other homes hold, so that backup cannot be opened", d.Name())
		}
		if err := d.pause(ctx, "too few of the other homes have answered to rebuild the vault's key"); err != nil {
			return listing, err
		}
	}
}

func (d *Device) unwrapKey(ctx context.Context, secret identity.Secret, listed []archive.Info) (found bool, err error) {
	for _, a := range listed {
		if a.Name.Kind != archive.Keys || a.Stage == archive.Unreachable {
			continue
		}
		content, err := vault.Download(ctx, d.store, a)
		if vault.IsLoss(err) {
			continue
		} else if err != nil {
			return false, err
		}
		key, err := pack.Unwrap(content, secret.Unwrap)
		if err != nil {
			return false, fmt.Errorf("opening the vault's key: %w", err)
		}
		// Anyone can wrap a key for the phrase. A second one may be bait.
		if found && key != d.pairing.VaultKey {
			return false, errors.New("the vault has two different keys, which Porch never writes; the old gateway may have been tampered with")
		}
		d.pairing.VaultKey, found = key, true
	}
	return found, nil
}
