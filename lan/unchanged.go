package lan

import (
	"context"
	"net/http"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

const callUnchanged wire.Call[vaultRequest[archive.Name], wire.None] = prefix + "/unchanged"

// unchangedRecorder is an OffsiteChecker that also records backups which made no snapshot.
type unchangedRecorder interface {
	ReportUnchanged(vault archive.Vault, snapshot archive.Name) error
}

// ReportUnchanged tells the gateway that a backup has just found everything as it is in a
// snapshot. The gateway then counts that as the vault's last backup, and sends nothing to
// other homes. After any refusal, the backup must store a snapshot of its own.
func (c *Client) ReportUnchanged(ctx context.Context, snapshot archive.Name) error {
	_, err := callVault(ctx, c, callUnchanged, snapshot)
	return err
}

func (s Service) routeUnchanged(mux *http.ServeMux) {
	if recorder, ok := s.Offsite.(unchangedRecorder); ok {
		handleVault(s, mux, callUnchanged, func(vault archive.Vault, snapshot archive.Name) (wire.None, error) {
			return wire.None{}, recorder.ReportUnchanged(vault, snapshot)
		})
	}
}
