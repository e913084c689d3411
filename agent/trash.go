package agent

import (
	"context"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
)

// CallEmptyTrash is served on the control socket alone. The trash is what undoes
// ransomware, so neither a device nor the page's password may be enough to empty it.
const CallEmptyTrash wire.Call[EmptyTrash, Emptied] = "/empty-trash"

// EmptyTrash says what to delete for good. Zero values mean everything.
type EmptyTrash struct {
	Vault     archive.Vault
	OlderThan time.Duration
}

// Emptied is what was deleted for good.
type Emptied struct {
	Archives int   `json:"archives"`
	Bytes    int64 `json:"bytes"`
}

func (a *Agent) emptyTrash(ctx context.Context, request EmptyTrash) (gone Emptied, err error) {
	err = a.useSession(ctx, func(_ context.Context, s *session) error {
		vault, err := s.vaultNamed(request.Vault)
		if err != nil {
			return err
		}
		gone.Archives, gone.Bytes, err = s.buffer.EmptyTrash(vault, request.OlderThan)
		return err
	})
	if gone.Archives > 0 {
		a.log.Warn().Int("archives", gone.Archives).Int64("bytes", gone.Bytes).Msg("the trash was emptied on request")
	}
	return gone, err
}

// vaultNamed returns the vault that a person means, who may leave out the prefix of a
// restic repository or of a phone. No name stands for all vaults.
func (s *session) vaultNamed(name archive.Vault) (archive.Vault, error) {
	all := s.buffer.Vaults()
	if _, known := all[name]; known || name == "" {
		return name, nil
	}
	box, _ := phonebox.VaultOf(string(name))
	for _, prefixed := range []archive.Vault{archive.ResticVault(string(name)), box} {
		if _, known := all[prefixed]; known {
			return prefixed, nil
		}
	}
	return "", wire.NotFound.Errorf("no vault is called %q; `porchd status` lists them", name)
}

// trashConcerns names the trash if it is what leaves backups no room.
func (a *Agent) trashConcerns(s *session, b status.Buffer) []status.Concern {
	if s == nil || b.Trash < b.Limits.Archive {
		return nil
	}
	noRoom := s.buffer.IntakeRoom(a.disk.free.Load()) < b.Limits.Archive
	if !noRoom && !b.IntakeWaits && b.Disk != disk.Full {
		return nil
	}
	size := units.Size(b.Trash)
	return []status.Concern{
		status.Concernf(status.SmallBuffer, "backups have no room, and %s of the buffer is deleted backups, which stay in the trash for %s; "+
			"if you need none of them back, run `porchd empty-trash` on the gateway", size, a.cfg.KeepDeleted).
			Advise("", "If you need none of them back, use \"Empty the trash\" on the router's own page for Porch (LuCI), or run porchd empty-trash there."),
	}
}
