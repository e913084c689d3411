package agent

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/control"
)

// runDisk runs a session on the data disk until ctx ends. It calls ready once
// the session serves, or once it is clear that it has to wait.
func (a *Agent) runDisk(ctx context.Context, ready func()) error {
	defer ready()
	if err := atomicfile.MkdirAll(a.cfg.BufferDir); err != nil {
		return fmt.Errorf("making buffer_dir: %w", err)
	}
	if filepath.Clean(a.cfg.BufferDir) != filepath.Clean(a.cfg.StateDir) {
		lock, err := control.Lock(a.cfg.BufferDir)
		if err != nil {
			return err
		}
		defer lock.Close()
	}
	b, err := buffer.Open(buffer.Config{Dir: a.cfg.BufferDir, Size: int64(a.cfg.BufferSize), Log: a.log})
	if err != nil {
		return fmt.Errorf("opening the buffer in %s: %w", a.cfg.BufferDir, err)
	}
	return errors.Join(a.runSession(ctx, b, ready), b.Close())
}
