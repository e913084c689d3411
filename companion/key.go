package companion

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// keyCopyFile names the Keys archive that is known to hold this device's key.
// Without the phrase, the device cannot tell that of any other.
const keyCopyFile stateFile[archive.Name] = "key-copy"

// ensureKey stores the vault's key, wrapped for the phrase, unless the gateway
// has an intact copy. Every backup does this, since all depends on that copy.
func (d *Device) ensureKey(ctx context.Context, listed []archive.Info) error {
	known, _ := keyCopyFile.load(d.Folders)
	if i := slices.IndexFunc(listed, func(a archive.Info) bool { return a.Name == known && a.Stage != archive.Unreachable }); i >= 0 {
		if !listed[i].Local {
			return nil
		} else if _, err := vault.Download(ctx, d.store, listed[i]); !vault.IsLoss(err) {
			return err
		}
	}
	content, err := d.pairing.VaultKey.Wrap(d.pairing.Home.Wrap)
	if err != nil {
		return err
	}
	name := archive.NameOf(archive.Keys, content)
	_ = keyCopyFile.save(d.Folders, name) // else the next backup stores another
	return d.store.Put(ctx, name, content)
}

func (d *Device) hasKey() bool { return d.pairing.VaultKey != pack.Key{} }

// createKey makes the key of a new vault, once it is sure that there was none.
func (d *Device) createKey(ctx context.Context) (vault.Listing, error) {
	defer d.onWait("")
	for {
		listing, err := d.store.List(ctx)
		switch {
		case err != nil || d.hasKey():
			return listing, err
		case len(listing.Archives) > 0:
			return listing, fmt.Errorf("there is already a backup called %q; take it over with `porch recover`, or choose another --name", d.Name())
		case listing.Trash:
			return listing, fmt.Errorf("a backup called %q is in the gateway's trash; run `porchd undelete` and then `porch recover`, or choose another --name", d.Name())
		case !listing.Incomplete:
			d.pairing.VaultKey = pack.NewKey()
			return listing, nil
		}
		if err := d.pause(ctx, "the gateway is asking the other homes whether they hold a backup of this name"); err != nil {
			return vault.Listing{}, err
		}
	}
}

// recoverKey has the gateway gather the metadata, and waits for the vault's key
// unless the device has it already.
func (d *Device) recoverKey(ctx context.Context, secret identity.Secret, note func(string)) (vault.Listing, error) {
	defer d.onWait("")
	for {
		listing, err := d.store.List(ctx)
		if err != nil {
			return listing, err
		}
		var metadata []archive.Name
		var unreachable bool
		for _, a := range listing.Archives {
			if a.Stage == archive.Unreachable {
				unreachable = true
			}
			if a.Name.Kind.IsMetadata() && !a.Local {
				metadata = append(metadata, a.Name)
			}
		}
		if err := d.store.Want(ctx, metadata); err != nil {
			return listing, err
		}
		if d.hasKey() {
			err = d.checkKey(ctx, listing)
		} else {
			err = d.chooseKey(ctx, secret, listing, note)
		}
		switch {
		case err != nil || d.hasKey():
			return listing, err
		case listing.Incomplete || unreachable:
			// The key may yet turn up, so wait.
		case listing.Trash:
			return listing, fmt.Errorf("the backup of %q is in the gateway's trash; run `porchd undelete` on the router, and then this command again", d.Name())
		case len(listing.Archives) > 0:
			return listing, fmt.Errorf("the key of %q is not among the archives that the other homes hold, so that backup cannot be opened", d.Name())
		default:
			d.pairing.VaultKey = pack.NewKey()
			return listing, nil
		}
		if err := d.pause(ctx, "too few of the other homes have answered to rebuild the vault's key"); err != nil {
			return listing, err
		}
	}
}

// eachIntact reads the archives of a kind in order of arrival, until visit
// returns false.
func (d *Device) eachIntact(ctx context.Context, listing vault.Listing, kind archive.Kind, visit func(archive.Name, []byte) bool) error {
	for _, a := range (&vault.Vault{Listing: listing}).Archives(kind) {
		if a.Stage == archive.Unreachable {
			continue
		}
		content, err := vault.Download(ctx, d.store, a)
		if vault.IsLoss(err) {
			continue
		}
		if err != nil {
			return err
		}
		if !visit(a.Name, content) {
			break
		}
	}
	return nil
}

// checkKey keeps a vault from getting a second key, of which the phrase would find
// only one. It does not take the vault's key instead, since that may be an intruder's.
func (d *Device) checkKey(ctx context.Context, listing vault.Listing) error {
	known, _ := keyCopyFile.load(d.Folders)
	if slices.ContainsFunc(listing.Archives, func(a archive.Info) bool { return a.Name == known }) {
		return nil
	}
	var foreign bool
	err := d.eachIntact(ctx, listing, archive.Snapshots, func(_ archive.Name, content []byte) bool {
		_, err := d.pairing.VaultKey.OpenDocument(archive.Snapshots, content)
		foreign = errors.Is(err, pack.ErrDamaged)
		return foreign
	})
	if err == nil && foreign {
		err = fmt.Errorf("the backup called %q has only another computer's snapshots; if this one's were deleted, run `porchd undelete` on the router, or else start a backup for it with `porch setup --force --name NAME`, and run `porch recover` on the other", d.Name())
	}
	return err
}

// chooseKey takes the key that opens the earliest snapshot, if any does. Anyone
// who got into the vault can have added junk, or wrapped a key of their own.
func (d *Device) chooseKey(ctx context.Context, secret identity.Secret, listing vault.Listing, note func(string)) error {
	slices.SortFunc(listing.Archives, func(a, b archive.Info) int { return cmp.Compare(a.Number, b.Number) })
	var keys []pack.Key
	var names []archive.Name
	var newer bool
	err := d.eachIntact(ctx, listing, archive.Keys, func(name archive.Name, content []byte) bool {
		key, err := pack.Unwrap(content, secret.Unwrap)
		newer = newer || errors.Is(err, wire.ErrNewer)
		if err == nil && !slices.Contains(keys, key) {
			keys = append(keys, key)
			names = append(names, name)
		}
		return true
	})
	// Without a snapshot to test the keys on, the earliest is taken. That is not
	// safe while the trash may hold one.
	chosen := 0
	if listing.Trash || len(keys) == 0 {
		chosen = -1
	}
	if err == nil && len(keys) > 0 {
		err = d.eachIntact(ctx, listing, archive.Snapshots, func(_ archive.Name, content []byte) bool {
			chosen = slices.IndexFunc(keys, func(key pack.Key) bool {
				_, err := key.OpenDocument(archive.Snapshots, content)
				newer = newer || errors.Is(err, wire.ErrNewer)
				return err == nil
			})
			return chosen < 0
		})
	}
	if err == nil && chosen < 0 && newer {
		return fmt.Errorf("opening the backup of %q: %w", d.Name(), wire.ErrNewer)
	} else if err != nil || chosen < 0 {
		return err
	}
	if len(keys) > 1 {
		note("the vault has keys that Porch did not write, so someone else has had access to it; using the earliest. See that the snapshots are yours before backing up again")
	}
	d.pairing.VaultKey = keys[chosen]
	return keyCopyFile.save(d.Folders, names[chosen])
}
