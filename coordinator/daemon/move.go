package daemon

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/wire"
)

// fill puts a circle into an empty store. Until it is all there no coordinator
// starts on it, and filling can begin again.
func (s *site) fill(ctx context.Context, store coordinator.Store, b backup) error {
	c, err := inspectStore(ctx, store)
	if err != nil {
		return err
	}
	keys := keysWrite(b.keys)
	resumed := c.filling && bytes.Equal(c.keys, keys.Value)
	hasCircle := c.inUse || c.keys != nil
	if hasCircle && !resumed {
		return errors.New("the store has a circle already, which is left as it is; use an empty state_dir or another etcd_prefix")
	}
	seen, err := store.Load(ctx, func(string, []byte) error { return nil })
	if err != nil {
		return err
	}
	commits := slices.Concat(
		[][]coordinator.Write{{keys, {Key: fillingKey, Value: []byte{1}}}},
		slices.Collect(slices.Chunk(b.writes, 32)),
		[][]coordinator.Write{{{Key: fillingKey}}},
	)
	for _, writes := range commits {
		if seen, err = store.Commit(ctx, seen, writes); err != nil {
			return fmt.Errorf("filling the store: %w; run the command again", err)
		}
	}
	if s.usesEtcd() {
		return atomicfile.Write(s.path(onEtcdFile), nil)
	}
	return nil
}

// read takes the circle out of a store that no coordinator of this site runs on.
func (s *site) read(ctx context.Context) (backup, error) {
	store, keys, node, err := s.openUsed(ctx)
	if err != nil {
		return backup{}, err
	}
	return s.snapshot(ctx, store, keys, node)
}

// Migrate moves a circle from the embedded store to etcd, and returns the number
// of its values. The embedded store stays as it was, and is not used again.
func Migrate(ctx context.Context, cfg Config) (values int, err error) {
	if len(cfg.Etcd.Endpoints) == 0 {
		return 0, settings.Usagef("--etcd is missing; name the cluster that is to keep the circle")
	}
	s, err := openSite(cfg)
	if err != nil {
		return 0, fmt.Errorf("stop the coordinator first: %w", err)
	}
	defer func() { err = errors.Join(err, s.close()) }()
	if s.has(onEtcdFile) {
		return 0, errors.New("the circle is in etcd already")
	}
	s.Etcd.Endpoints = nil
	b, err := s.read(ctx)
	if err != nil {
		return 0, err
	}
	s.Etcd = cfg.Etcd
	store, err := s.openEtcd()
	if err != nil {
		return 0, err
	}
	return len(b.writes), s.fill(ctx, store, b)
}

// backupPath is on the control socket alone, since a backup holds the keys.
const backupPath = "/backup"

// Backup saves a circle in a private file, whether or not its coordinator runs.
func Backup(ctx context.Context, cfg Config, path string) (values int, err error) {
	if err := checkReplaceable(path); err != nil {
		return 0, err
	}
	b, err := fetchBackup(ctx, cfg)
	if errors.Is(err, control.ErrNotRunning) {
		var s *site
		if s, err = openSite(cfg); err == nil {
			b, err = s.read(ctx)
			err = errors.Join(err, s.close())
		}
	}
	if err != nil {
		return 0, err
	}
	var file bytes.Buffer
	if err := b.writeTo(&file); err != nil {
		return 0, err
	}
	return len(b.writes), atomicfile.Write(path, file.Bytes())
}

// checkReplaceable lets a backup replace only another, and not the root key beside it.
func checkReplaceable(path string) error {
	file, err := os.Open(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	head, err := io.ReadAll(io.LimitReader(file, int64(len(backupMagic))))
	if len(head) > 0 && string(head) != backupMagic {
		return fmt.Errorf("%s is not a backup of a circle, and is left as it is; give another name", path)
	}
	return err
}

func fetchBackup(ctx context.Context, cfg Config) (b backup, err error) {
	err = Connect(cfg).send(ctx, http.MethodGet, backupPath, nil, func(body io.Reader) (err error) {
		b, err = readBackup(body)
		return err
	})
	return b, err
}

// Restore puts a backup into an empty store. A state_dir with no key of its own
// gets that of the coordinator that made the backup, which tickets name.
func Restore(ctx context.Context, cfg Config, path string) (values int, err error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	b, err := readBackup(file)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", path, err)
	}
	s, err := openSite(cfg)
	if err != nil {
		return 0, fmt.Errorf("stop the coordinator first: %w", err)
	}
	defer func() { err = errors.Join(err, s.close()) }()
	if err := s.keepKeys(b.keys); err != nil {
		return 0, err
	}
	if !s.has(nodeKeyFile) {
		if err := b.node.Save(s.path(nodeKeyFile)); err != nil {
			return 0, err
		}
	}
	var store coordinator.Store
	if s.usesEtcd() {
		store, err = s.openEtcd()
	} else {
		store, err = s.openBadger(b.keys.Circle)
	}
	if err != nil {
		return 0, err
	}
	values = len(b.writes)
	b.writes = append(slices.DeleteFunc(b.writes, func(w coordinator.Write) bool { return w.Key == coordinator.Outdated().Key }), coordinator.Outdated())
	return values, s.fill(ctx, store, b)
}

func (s *site) serveBackup(store coordinator.Store, keys coordinator.Keys, node identity.Signer) wire.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		b, err := s.snapshot(r.Context(), store, keys, node)
		if err == nil {
			_ = b.writeTo(w) // the caller notices a short answer
		}
		return err
	}
}
