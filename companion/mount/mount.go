//go:build linux || darwin

package mount

import (
	"context"
	"fmt"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// Serve mounts snapshots at dir, each in a folder named by its time and ID, with
// a link to latest. It calls ready once they are there and problem for whatever
// it cannot read, and returns when ctx ends or someone unmounts them.
func Serve(ctx context.Context, v *vault.Vault, list []*snapshot.Snapshot, latest *snapshot.Snapshot, dir string, ready func(), problem func(error)) error {
	root := &node{files: &files{v, ctx, problem}, entry: &tree.Entry{Type: tree.Dir, Mode: 0o555, Flags: tree.NoOwner, Modified: tree.TimeOf(latest.Time)}}
	root.children = map[string]*tree.Entry{}
	for _, s := range list {
		name := s.Time.Local().Format("2006-01-02_15.04.05_") + s.ID()
		root.children[name] = &tree.Entry{Type: tree.Dir, Mode: 0o555, Flags: tree.NoOwner, Modified: tree.TimeOf(s.Time), Content: s.Root}
		if s.Archive.Name == latest.Archive.Name {
			root.children["latest"] = &tree.Entry{Type: tree.Symlink, Mode: 0o777, Flags: tree.NoOwner, Modified: tree.TimeOf(s.Time), Target: name}
		}
	}
	forever := 24 * time.Hour // a snapshot never changes
	server, err := fs.Mount(dir, root, &fs.Options{
		EntryTimeout: &forever, AttrTimeout: &forever, NegativeTimeout: &forever, NullPermissions: true,
		MountOptions: fuse.MountOptions{FsName: "porch", Name: "porch", DirectMount: true, Options: []string{"ro"}},
	})
	if err != nil {
		return fmt.Errorf("cannot mount on %s: %w; it must be a folder, and FUSE must be installed (fuse3, or macFUSE)", dir, err)
	}
	gone := make(chan struct{})
	go func() {
		server.Wait()
		close(gone)
	}()
	ready()
	select {
	case <-gone:
		return nil
	case <-ctx.Done():
	}
	for said := false; server.Unmount() != nil; said = true {
		if !said {
			problem(fmt.Errorf("%s is in use, and will be unmounted when it no longer is", dir))
		}
		select {
		case <-gone:
			return nil
		case <-time.After(time.Second):
		}
	}
	return nil
}
