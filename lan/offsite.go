package lan

import (
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// The routes by which a device proves that its backup can be restored without the gateway's disk.
const (
	offsitePrefix = prefix + "/offsite/"

	callReportRestore wire.Call[vaultRequest[RestoreProof], wire.None] = prefix + "/restored"
)

// Why GetOffsite gave no archive. All three are final.
const (
	// ErrOffsiteLost means that too few of its blocks exist, even if every home that
	// is silent came back.
	ErrOffsiteLost wire.Code = http.StatusUnprocessableEntity
	// ErrOffsiteUnknown means that too few homes can give their blocks now. That proves
	// nothing either way.
	ErrOffsiteUnknown wire.Code = http.StatusFailedDependency
	// ErrNotOffsite means that the gateway has yet to send it to enough homes.
	ErrNotOffsite wire.Code = http.StatusTooEarly
)

// Pace is the priority of an offsite read on the homes' lines.
type Pace uint8

const (
	// Attended is for a person who waits, and ranks with restores.
	Attended Pace = iota
	// Unattended gives way to all other transfers.
	Unattended
)

// RestoreProof says that a device restored a sample from the other homes, and found it right.
type RestoreProof struct {
	// Unix is when, by the device's clock, or 0 for never.
	Unix  int64 `json:"time_unix" cbor:"1,keyasint"`
	Files int64 `json:"files" cbor:"2,keyasint,omitempty"`
	Bytes int64 `json:"bytes" cbor:"3,keyasint,omitempty"`
}

// OffsiteChecker is the gateway's part in proving a restore.
type OffsiteChecker interface {
	// OpenOffsite returns an archive that was just rebuilt from other homes' blocks. While
	// that is under way it waits a moment and fails with wire.Unavailable.
	OpenOffsite(ctx context.Context, vault archive.Vault, name archive.Name, pace Pace) (Content, error)
	// ReportRestore returns once the proof is durable.
	ReportRestore(vault archive.Vault, proof RestoreProof) error
}

// GetOffsite writes a whole archive to w, rebuilt from blocks that the gateway fetches
// from the other homes for this call. The gateway's own copy is neither read nor changed.
//
// It does not wait for absent homes, but fails with ErrOffsiteLost, ErrOffsiteUnknown or
// ErrNotOffsite. A gateway that is too old for it gives wire.Unsupported.
func (c *Client) GetOffsite(ctx context.Context, name archive.Name, pace Pace, w io.Writer) error {
	vault := hex.EncodeToString([]byte(c.link.Vault))
	return c.download(ctx, w, func(received int64) string {
		return fmt.Sprintf("%s%s/%s?offset=%d&pace=%d", offsitePrefix, vault, name, received, pace)
	})
}

// ReportRestore tells the gateway that what GetOffsite gave was decrypted and found right.
func (c *Client) ReportRestore(ctx context.Context, proof RestoreProof) error {
	_, err := callVault(ctx, c, callReportRestore, proof)
	return err
}

func (s Service) routeOffsite(mux *http.ServeMux) {
	if s.Offsite == nil {
		return
	}
	handleVault(s, mux, callReportRestore, func(vault archive.Vault, proof RestoreProof) (wire.None, error) {
		return wire.None{}, s.Offsite.ReportRestore(vault, proof)
	})
	mux.Handle("GET "+offsitePrefix+"{vault}/{kind}/{hash}", wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		vault, name, err := s.archiveOf(r)
		if err != nil {
			return err
		}
		pace, err := wire.QueryInt(r, "pace", int64(Attended), int64(Unattended))
		if err != nil {
			return err
		}
		content, err := s.Offsite.OpenOffsite(r.Context(), vault, name, Pace(pace))
		if err != nil {
			return err
		}
		return sendContent(w, r, content)
	}))
}
