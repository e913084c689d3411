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
	// rootKeyFile is only made here. The operator takes it offline.
	rootKeyFile = "root.key"
	storeFolder = "store"
	// onEtcdFile keeps a coordinator that has lost its etcd setting from running
	// the same circle by itself, as a second master.
	onEtcdFile = "on-etcd"
	// depotFile names the depot that was last found in order.
	depotFile = "depot"
)

// The keys in the store that are the daemon's. They sort before the coordinator's.
const (
	// keysKey has the circle's keys in etcd, so that a new coordinator needs no
	// secret but its way into etcd.
	keysKey = coordinator.Reserved + "key"
	// fillingKey is there while a store is being filled.
	fillingKey = coordinator.Reserved + "filling"
)

// site is a state_dir that this process has locked, with the stores it has opened.
type site struct {
	Config
	closers []io.Closer
	db      *kv.DB // unless the circle is in etcd
}

func openSite(cfg Config) (*site, error) {
	if err := atomicfile.MkdirAll(cfg.StateDir); err != nil {
		return nil, fmt.Errorf("making state_dir: %w", err)
	}
	lock, err := control.Lock(cfg.StateDir)
	if err != nil {
		return nil, err
	}
	return &site{Config: cfg, closers: []io.Closer{lock}}, nil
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
		return nil, fmt.Errorf("this coordinator's circle is kept in etcd; set etcd, or if no other coordinator is left, restore a backup into an empty state_dir. Without a backup, move any %s away, since it is out of date, and delete %s", s.path(storeFolder), s.path(onEtcdFile))
	}
	db, err := kv.Open(s.path(storeFolder))
	if errors.Is(err, wire.ErrDamaged) {
		return nil, fmt.Errorf("%w; move that folder away, and the members will restore the circle from their records", err)
	} else if err != nil {
		return nil, err
	}
	s.closers = append(s.closers, db)
	s.db = db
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

// contents is what the first keys of a store show.
type contents struct {
	keys           []byte
	filling, inUse bool
	revision       coordinator.Revision // only if it is not in use
}

var errSeenEnough = errors.New("seen enough")

func inspectStore(ctx context.Context, store coordinator.Store) (c contents, err error) {
	c.revision, err = store.Load(ctx, func(key string, value []byte) error {
		switch key {
		case keysKey:
			c.keys = slices.Clone(value)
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

// open returns the configured store, the keys of its circle, and this coordinator's
// own key. It founds a circle only where there never was one.
func (s *site) open(ctx context.Context) (store coordinator.Store, keys coordinator.Keys, node identity.Signer, err error) {
	for _, name := range []string{circleKeyFile, nodeKeyFile} {
		if s.has(storeFolder) && !s.has(onEtcdFile) && !s.has(name) {
			return nil, keys, node, fmt.Errorf("%s is missing, and no gateway would accept a new one; put it back, or restore a backup into an empty state_dir", s.path(name))
		}
	}
	if node, err = identity.LoadOrCreateSigner(s.path(nodeKeyFile)); err != nil {
		return nil, keys, node, err
	}
	if s.usesEtcd() {
		if store, err = s.openEtcd(); err == nil {
			keys, err = s.agreeOnKeys(ctx, store)
		}
		return store, keys, node, err
	}
	keys, err = s.loadKeys()
	if errors.Is(err, fs.ErrNotExist) && !s.has(onEtcdFile) {
		if keys, err = s.newKeys(); err == nil {
			err = s.keepKeys(keys)
		}
	}
	if err == nil {
		store, err = s.openBadger(keys.Circle)
	}
	if err != nil {
		return nil, keys, node, err
	}
	c, err := inspectStore(ctx, store)
	if c.filling {
		err = errHalfFilled
	}
	return store, keys, node, err
}

// openUsed is open for a command that must not found a circle.
func (s *site) openUsed(ctx context.Context) (store coordinator.Store, keys coordinator.Keys, node identity.Signer, err error) {
	if !s.has(circleKeyFile) && !s.has(storeFolder) {
		return nil, keys, node, fmt.Errorf("no coordinator has run in %s", s.StateDir)
	}
	empty := !s.has(storeFolder) && !s.has(onEtcdFile)
	if s.usesEtcd() && (s.has(onEtcdFile) || empty) {
		var c contents
		if store, err = s.openEtcd(); err == nil {
			c, err = inspectStore(ctx, store)
		}
		empty = !c.inUse && !c.filling
	}
	if err == nil && empty {
		err = errors.New("the store has no circle; check etcd and etcd_prefix, or restore a backup first")
	}
	if err != nil {
		return nil, keys, node, err
	}
	return s.open(ctx)
}
