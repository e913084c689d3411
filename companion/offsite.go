package companion

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/internal/offsite"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

type (
	// OffsiteResult is what CheckOffsite found.
	OffsiteResult = offsite.Result
	// OffsiteRecord is what has come of a device's offsite checks.
	OffsiteRecord = offsite.Record
)

const offsiteFile stateFile[offsite.Record] = "offsite-check"

var errGatewayTooOld = errors.New("the gateway's Porch is too old to read from the other homes on request; upgrade porchd on the gateway")

// OffsiteRecord says when a restore from the other homes was last proved. A
// damaged record is an empty one, which only brings the next check forward.
func (f Folders) OffsiteRecord() OffsiteRecord {
	r, _ := offsiteFile.load(f)
	return r
}

func (f Folders) updateOffsiteRecord(change func(offsite.Record) offsite.Record) {
	defer f.lockState(string(offsiteFile))()
	r := change(f.OffsiteRecord())
	r.Loss = strings.ToValidUTF8(r.Loss, "?")
	r.Obstacle = strings.ToValidUTF8(r.Obstacle, "?")
	_ = offsiteFile.save(f, r) // a full disk must not fail the check that it records
}

// CheckOffsite restores a random sample of files from the other homes, and not
// from the gateway's copy. An error means that nothing was proved either way.
// It does not wait for homes that are off. progress may be nil.
func (d *Device) CheckOffsite(ctx context.Context, progress *check.Progress) (OffsiteResult, error) {
	return d.checkOffsite(ctx, lan.Attended, progress)
}

func (d *Device) checkOffsite(ctx context.Context, pace lan.Pace, progress *check.Progress) (r offsite.Result, err error) {
	if progress == nil {
		progress = new(check.Progress)
	}
	r, err = d.sampleOffsite(ctx, pace, progress)
	if ctx.Err() != nil || errors.Is(err, lan.ErrUnreachable) {
		return r, err // that says nothing of the backup
	}
	now := time.Now()
	d.updateOffsiteRecord(func(old offsite.Record) offsite.Record { return old.After(r, err, now) })
	if err != nil || len(r.Problems) > 0 {
		return r, err
	}
	if err := d.Gateway.ReportRestore(ctx, lan.RestoreProof{Unix: now.Unix(), Files: r.Files, Bytes: r.Bytes}); err != nil {
		r.Notes = append(r.Notes, fmt.Sprintf("the gateway's page will not show this check: %v", err))
	}
	return r, nil
}

// sampleOffsite takes no lock: at a background pace it may run for hours, and a
// prune meanwhile only leaves the question open.
func (d *Device) sampleOffsite(ctx context.Context, pace lan.Pace, progress *check.Progress) (offsite.Result, error) {
	// No archive has this name, so this only asks whether the gateway knows the request.
	err := d.Gateway.GetOffsite(ctx, archive.Name{Kind: archive.Keys}, pace, io.Discard)
	if errors.Is(err, wire.Unsupported) {
		return offsite.Result{}, errGatewayTooOld
	} else if errors.Is(err, lan.ErrUnreachable) {
		return offsite.Result{}, err
	}
	v, err := d.Vault(ctx)
	if err != nil {
		return offsite.Result{}, err
	}
	fetch := func(ctx context.Context, a archive.Info) ([]byte, error) { return d.fetchOffsite(ctx, a, pace) }
	fetchRange := func(ctx context.Context, a archive.Info, offset int64, p []byte) error {
		part := lan.Range{Offset: offset, Length: int64(len(p)), Pace: pace, Offsite: true}
		return d.Gateway.GetRange(ctx, a.Name, part, &sliceWriter{p})
	}
	return offsite.Run(ctx, v, fetch, fetchRange, progress)
}

// lostOffsite is the gateway's own account of a loss.
type lostOffsite struct{ error }

func (lostOffsite) Unwrap() error { return offsite.ErrLost }

func (d *Device) fetchOffsite(ctx context.Context, a archive.Info, pace lan.Pace) ([]byte, error) {
	// The gateway gives up on absent homes itself. This is for a line that stalls.
	patience := 30 * time.Minute
	if pace == lan.Unattended {
		patience = 24 * time.Hour
	}
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	content := bytes.NewBuffer(make([]byte, 0, min(max(a.Size, 0), 32<<20)))
	err := d.Gateway.GetOffsite(limited, a.Name, pace, content)
	switch {
	case err == nil || ctx.Err() != nil:
		return content.Bytes(), err
	case errors.Is(err, lan.ErrOffsiteLost):
		return nil, lostOffsite{err}
	case errors.Is(err, wire.NotFound):
		return nil, errors.New("a prune removed some of the sample meanwhile; try again")
	case limited.Err() != nil:
		return nil, fmt.Errorf("the other homes took more than %s over one archive; try again later", patience)
	}
	return nil, err
}

// proveMonthly is the service's job of checking offsite. It counts its waits in
// running time, so that no clock can make it try too often or never.
func (s *Service) proveMonthly(ctx context.Context, d *Device) {
	const step = 5 * time.Minute
	var rest, unrecorded time.Duration
	for {
		if rest <= 0 && d.OffsiteRecord().Due(time.Now()) {
			rest = s.proveOnce(ctx, d)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(step):
		}
		rest -= step
		unrecorded += step
		if unrecorded >= time.Hour {
			unrecorded = 0
			d.updateOffsiteRecord(func(r offsite.Record) offsite.Record {
				r.HoursRun++
				return r
			})
		}
	}
}

// proveOnce returns how long to leave it before another try.
func (s *Service) proveOnce(ctx context.Context, paired *Device) (rest time.Duration) {
	// A connection of its own gives up within seconds away from home.
	d := connect(s.Folders, paired.signer, paired.pairing, func(string) {})
	defer d.Close()
	// A laptop may be home only briefly, and asking costs little.
	if status, err := d.Gateway.Status(ctx); err != nil || status.Bytes.Total() == status.Bytes.Buffered {
		return 0
	}
	before := d.OffsiteRecord()
	r, err := d.checkOffsite(ctx, lan.Unattended, nil)
	switch {
	case ctx.Err() != nil || errors.Is(err, lan.ErrUnreachable):
		return 0
	case len(r.Problems) > 0:
		s.Log.Error().Strs("problems", r.Problems).Msg("a restore from the other homes failed")
		if before.Loss == "" {
			s.alert("Porch tried to restore some files from the other homes, and could not. `porch check --offsite` says more.")
		}
		return 6 * time.Hour
	case err != nil:
		s.Log.Info().Err(err).Msg("a restore from the other homes could not be tried")
		return time.Hour
	}
	s.Log.Info().Int64("files", r.Files).Int64("bytes", r.Bytes).Msg("restored a sample from the other homes")
	return 24 * time.Hour
}
