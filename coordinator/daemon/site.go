package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/coordinator/etcd"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wire"
)

// The files in state_dir.
const (
	circleKeyFile = "circle.key"
	nodeKeyFile   = "node.key"
	storeFolder   = "store"
	// onEtcdFile keeps a coordinator that has lost its etcd setting from running
	// the same circle by itself, as a second master.
	onEtcdFile = "on-etcd"
	// depotFile names the depot that was last found in order.
	depotFile = "depot"
)

// The keys in the store that are the daemon's. They sort before the coordinator's.
const (
	// signerKey has the circle's key in etcd, so that a new coordinator needs no
	// secret but its way into etcd.
	signerKey = coordinator.Reserved + "key"
	// fillingKey is there while a store is being filled.
	fillingKey = coordinator.Reserved + "filling"
)

// site is a state_dir that this process has locked, with the stores it has opened.
type site struct {
	Config
	closers []io.Closer
}

func openSite(cfg Config) (*site, error) {
	if err := atomicfile.MkdirAll(cfg.StateDir); err != nil {
		return nil, fmt.Errorf("making state_dir: %w", err)
	}
	lock, err := control.Lock(cfg.StateDir)
	if err != nil {
		return nil, err
	}
	return &site{cfg, []io.Closer{lock}}, nil
}

func (s *site) close() (err error) {
	for _, c := range slices.Backward(s.closers) {
		err = errors.Join(err, c.Close())
	}
	return err
}

func (s *site) has(name string) bool {
	_, err := os.Lstat(s.path(name))
	return !errors.Is(err, fs.ErrNotExist)
}

func (s *site) usesEtcd() bool { return len(s.Etcd.Endpoints) > 0 }

func (s *site) openBadger(circle identity.Key) (coordinator.Store, error) {
	if s.has(onEtcdFile) {
		return nil, fmt.Errorf("this coordinator's circle is kept in etcd; set etcd, or if no other coordinator is left, delete %s", s.path(onEtcdFile))
	}
	db, err := kv.Open(s.path(storeFolder))
	if errors.Is(err, wire.ErrDamaged) {
		return nil, fmt.Errorf("%w; move that folder away, and the members will restore the circle from their records", err)
	} else if err != nil {
		return nil, err
	}
	s.closers = append(s.closers, db)
	return coordinator.OnBadger(db, circle), nil
}

func (s *site) openEtcd() (coordinator.Store, error) {
	store, err := etcd.Open(s.Etcd)
	if err != nil {
		return nil, err
	}
	s.closers = append(s.closers, store)
	return store, nil
}

// contents is what a glance at a store shows.
type contents struct {
	signer         []byte
	filling, inUse bool
	revision       coordinator.Revision // only if it is not in use
}

var errSeenEnough = errors.New("seen enough")

func glance(ctx context.Context, store coordinator.Store) (c contents, err error) {
	c.revision, err = store.Load(ctx, func(key string, value []byte) error {
		switch key {
		case signerKey:
			c.signer = slices.Clone(value)
		case fillingKey:
			c.filling = true
		default:
			c.inUse = true
			return errSeenEnough
		}
		return nil
	})
	if c.inUse {
		err = nil
	}
	return c, err
}

var errHalfFilled = errors.New("a migrate or a restore into the store broke off; run it again")

// open returns the configured store, and the key of its circle.
func (s *site) open(ctx context.Context) (store coordinator.Store, circle identity.Signer, err error) {
	if s.usesEtcd() {
		if store, err = s.openEtcd(); err == nil {
			circle, err = s.agreeOnKey(ctx, store)
		}
		return store, circle, err
	}
	if circle, err = identity.LoadOrCreateSigner(s.path(circleKeyFile)); err != nil {
		return nil, circle, err
	}
	if store, err = s.openBadger(circle.Key()); err != nil {
		return nil, circle, err
	}
	c, err := glance(ctx, store)
	if c.filling {
		err = errHalfFilled
	}
	return store, circle, err
}

const signerVersion = 1

func signerWrite(circle identity.Signer) coordinator.Write {
	seed := circle.Seed()
	return coordinator.Write{Key: signerKey, Value: wire.Frame(signerVersion, seed[:])}
}

// agreeOnKey takes the circle's key from etcd, or gives it one. Each coordinator
// keeps a copy, with which the members can restore the circle if etcd is lost.
func (s *site) agreeOnKey(ctx context.Context, store coordinator.Store) (circle identity.Signer, err error) {
	if s.has(storeFolder) && !s.has(onEtcdFile) {
		return circle, errors.New("the circle is in the embedded store; move it to etcd with `porch-coordinator migrate` first")
	}
	c, err := glance(ctx, store)
	switch {
	case err != nil:
		return circle, err
	case c.filling:
		return circle, errHalfFilled
	case c.signer == nil && c.inUse:
		return circle, fmt.Errorf("etcd has keys under %s that are not a whole circle's; choose another etcd_prefix", s.Etcd.Prefix)
	case c.signer == nil:
		if circle, err = identity.LoadSigner(s.path(circleKeyFile)); errors.Is(err, fs.ErrNotExist) {
			circle, err = identity.NewSigner(), nil
		}
		if err == nil {
			_, err = store.Commit(ctx, c.revision, []coordinator.Write{signerWrite(circle)})
		}
		if errors.Is(err, coordinator.ErrConflict) {
			return s.agreeOnKey(ctx, store)
		} else if err != nil {
			return circle, err
		}
	default:
		seed, err := wire.Unframe(signerVersion, c.signer)
		if err != nil || len(seed) != len(identity.Seed{}) {
			return circle, errors.New("the circle's key in etcd is damaged, or was written by a newer Porch")
		}
		circle = identity.Seed(seed).Signer()
	}
	if err := s.keepKey(circle); err != nil || s.has(onEtcdFile) {
		return circle, err
	}
	return circle, atomicfile.Write(s.path(onEtcdFile), nil)
}

// keepKey saves the circle's key, and never over another's.
func (s *site) keepKey(circle identity.Signer) error {
	kept, err := identity.LoadSigner(s.path(circleKeyFile))
	if errors.Is(err, fs.ErrNotExist) {
		return circle.Save(s.path(circleKeyFile))
	} else if err == nil && kept.Key() != circle.Key() {
		return fmt.Errorf("%s belongs to circle %s, and not to circle %s; use another state_dir or etcd_prefix", s.StateDir, kept.Key(), circle.Key())
	}
	return err
}
