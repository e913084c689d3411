package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/smallfile"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// storedKeys is coordinator.Keys as circle.key, etcd and a backup have it.
type storedKeys struct {
	Circle identity.Key     `cbor:"1,keyasint"`
	Seed   identity.Seed    `cbor:"2,keyasint"`
	Deed   circle.Deed      `cbor:"3,keyasint"`
	Term   identity.Warrant `cbor:"4,keyasint,omitzero"`
}

const keysVersion = 1

func encodeKeys(k coordinator.Keys) []byte {
	return wire.Frame(keysVersion, wire.Encode(storedKeys{k.Circle, k.Signer.Seed(), *k.Deed, k.Term}))
}

func decodeKeys(frame []byte) (coordinator.Keys, error) {
	body, err := wire.Unframe(keysVersion, frame)
	if err != nil {
		return coordinator.Keys{}, err
	}
	s, err := wire.Decode[storedKeys](body)
	k := coordinator.Keys{Circle: s.Circle, Signer: s.Seed.Signer(), Term: s.Term, Deed: &s.Deed}
	// They are in order if what they sign would pass.
	trial := circle.Sign(k.Signer, circle.Record{Version: 1, Term: k.Term, Charter: &circle.Charter{Heartbeat: time.Minute, GoneAfter: time.Hour, Deed: k.Deed}})
	if _, refusal := (circle.Trust{Circle: k.Circle}).Open(trial.Signed); err != nil || refusal != nil {
		return coordinator.Keys{}, wire.ErrDamaged
	}
	return k, nil
}

// loadKeys reads circle.key. A missing one is fs.ErrNotExist.
func (s *site) loadKeys() (coordinator.Keys, error) {
	frame, err := smallfile.Read(s.path(circleKeyFile), smallfile.Limit)
	if err != nil {
		return coordinator.Keys{}, err
	}
	keys, err := decodeKeys(frame)
	if err != nil {
		return keys, fmt.Errorf("reading %s: %w", s.path(circleKeyFile), err)
	}
	return keys, nil
}

// newKeys makes a circle's first key, and its root.
func (s *site) newKeys() (coordinator.Keys, error) {
	root, err := identity.LoadOrCreateSigner(s.path(rootKeyFile))
	if err != nil {
		return coordinator.Keys{}, err
	}
	first := identity.NewSigner()
	return coordinator.Keys{Circle: first.Key(), Signer: first, Deed: circle.NewDeed(first, rootOf(root).Signer().Key())}, nil
}

// rootOf takes the secret in root.key for a home's, which is what makes warrants.
func rootOf(file identity.Signer) identity.Secret { return identity.Secret(file.Seed()) }

// keepKeys saves the circle's keys, but never over another circle's or a later term's.
func (s *site) keepKeys(keys coordinator.Keys) error {
	switch kept, err := s.loadKeys(); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return err
	case kept.Circle != keys.Circle:
		return fmt.Errorf("%s belongs to circle %s, and not to circle %s; use another state_dir or etcd_prefix", s.StateDir, kept.Circle, keys.Circle)
	case !circle.Outranks(keys.Term, kept.Term):
		return nil
	}
	return atomicfile.Write(s.path(circleKeyFile), encodeKeys(keys))
}

func keysWrite(keys coordinator.Keys) coordinator.Write {
	return coordinator.Write{Key: keysKey, Value: encodeKeys(keys)}
}

// agreeOnKeys takes the circle's keys from etcd, or gives it these. Each coordinator
// keeps a copy, with which the members can restore the circle if etcd is lost.
func (s *site) agreeOnKeys(ctx context.Context, store coordinator.Store) (keys coordinator.Keys, err error) {
	if s.has(storeFolder) && !s.has(onEtcdFile) {
		return keys, errors.New("the circle is in the embedded store; move it to etcd with `porch-coordinator migrate` first")
	}
	c, err := inspectStore(ctx, store)
	switch {
	case err != nil:
		return keys, err
	case c.filling:
		return keys, errHalfFilled
	case c.keys == nil && c.inUse:
		return keys, fmt.Errorf("etcd has keys under %s that are not a whole circle's; choose another etcd_prefix", s.Etcd.Prefix)
	case c.keys == nil:
		if err := s.foundCircle(ctx, store, c.revision); err != nil {
			return keys, err
		}
		return s.agreeOnKeys(ctx, store)
	}
	if keys, err = decodeKeys(c.keys); err != nil {
		return keys, fmt.Errorf("reading the circle's key in etcd: %w", err)
	}
	if err = s.keepKeys(keys); err == nil && !s.has(onEtcdFile) {
		err = atomicfile.Write(s.path(onEtcdFile), nil)
	}
	if err != nil {
		return keys, err
	}
	// If etcd has gone back to before a rekey, this coordinator's copy is the later one.
	kept, err := s.loadKeys()
	if err == nil && kept.Term != keys.Term {
		err = replaceKeys(ctx, store, kept)
	}
	return kept, err
}

// foundCircle gives an empty etcd a circle's keys, unless another coordinator is first.
func (s *site) foundCircle(ctx context.Context, store coordinator.Store, seen coordinator.Revision) error {
	hadRoot := s.has(rootKeyFile)
	keys, err := s.loadKeys()
	if errors.Is(err, fs.ErrNotExist) {
		keys, err = s.newKeys()
	}
	if err != nil {
		return err
	}
	_, err = store.Commit(ctx, seen, []coordinator.Write{keysWrite(keys)})
	switch {
	case !errors.Is(err, coordinator.ErrConflict):
		return err
	case !hadRoot && s.has(rootKeyFile):
		return os.Remove(s.path(rootKeyFile)) // it would pass for the circle's
	}
	return nil
}

func replaceKeys(ctx context.Context, store coordinator.Store, keys coordinator.Keys) error {
	seen, err := store.Load(ctx, func(string, []byte) error { return nil })
	if err == nil {
		_, err = store.Commit(ctx, seen, []coordinator.Write{keysWrite(keys)})
	}
	return err
}

// Rekey has the root in a file appoint a new signing key. The next coordinator to
// start signs all records with it, and members then refuse the old one.
func Rekey(ctx context.Context, cfg Config, rootFile string) (err error) {
	file, err := identity.LoadSigner(rootFile)
	if err != nil {
		return err
	}
	s, err := openSite(cfg)
	if err != nil {
		return fmt.Errorf("stop the coordinator first: %w", err)
	}
	defer func() { err = errors.Join(err, s.close()) }()
	store, keys, _, err := s.openUsed(ctx)
	if err != nil {
		return err
	}
	root := rootOf(file)
	if root.Signer().Key() != keys.Deed.Root {
		return fmt.Errorf("%s is not the root key of circle %s; that is the %s which its first coordinator made", rootFile, keys.Circle, rootKeyFile)
	}
	// Counting minutes also outranks a term that a restored backup has not heard of.
	generation := max(keys.Term.Generation+1, 2, uint32(min(max(time.Now().Unix()/60, 0), 1<<31)))
	keys.Signer = identity.NewSigner()
	keys.Term = root.Warrant(keys.Signer.Key(), generation)
	if s.usesEtcd() {
		if err := replaceKeys(ctx, store, keys); err != nil {
			return err
		}
	}
	return s.keepKeys(keys)
}
