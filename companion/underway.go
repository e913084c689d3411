package companion

import (
	"os"
	"path/filepath"
	"time"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/internal/wire"
)

// Underway is how far the scheduled backup has got, for `porch status` to show.
type Underway struct {
	BytesDone  int64 `json:"bytes_done"  cbor:"1,keyasint"`
	BytesTotal int64 `json:"bytes_total" cbor:"2,keyasint"` // zero while unknown
	BytesSent  int64 `json:"bytes_sent"  cbor:"3,keyasint"`
}

const underwayFile stateFile[Underway] = "underway"

// publishUnderway is called every second, so it does not sync: the file only
// counts while it is fresh.
func (f Folders) publishUnderway(p *backup.Progress) {
	path := filepath.Join(f.State, string(underwayFile))
	if p == nil {
		_ = os.Remove(path)
		return
	}
	record := wire.Frame(stateVersion, wire.Encode(Underway{p.BytesDone.Load(), p.BytesTotal.Load(), p.BytesSent.Load()}))
	if os.WriteFile(path+".new", record, 0o600) == nil {
		_ = os.Rename(path+".new", path)
	}
}

// Underway returns nil unless `porch run` is making a backup.
func (f Folders) Underway() *Underway {
	info, err := os.Stat(filepath.Join(f.State, string(underwayFile)))
	if err != nil || time.Since(info.ModTime()).Abs() > 5*pollInterval {
		return nil
	}
	if u, err := underwayFile.load(f); err == nil {
		return &u
	}
	return nil
}
