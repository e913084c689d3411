package ops

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// Status is all that a computer can say about its backups.
type Status struct {
	Name        string `json:"name"`
	Fingerprint string `json:"fingerprint"`
	Remote
	Running     bool                    `json:"running"`
	Backup      *companion.Underway     `json:"backup_underway,omitempty"`
	Schedule    *schedule.Plan          `json:"schedule,omitempty"`
	Paused      []schedule.Path         `json:"paused_schedule,omitempty"` // by a recovery
	PausedUntil time.Time               `json:"paused_until,omitzero"`     // by the person
	History     schedule.History        `json:"history,omitzero"`
	Proof       companion.OffsiteRecord `json:"offsite_check,omitzero"`
	Warnings    []string                `json:"warnings,omitempty"`
	Holding     *Holding                `json:"holding,omitempty"`
}

// Remote is the part of a Status that comes from the gateway.
type Remote struct {
	Gateway   string `json:"gateway"`
	Reachable bool   `json:"reachable"`
	// Problem is why a gateway that answers gives no status, or no list of snapshots.
	Problem string `json:"gateway_problem,omitempty"`
	*lan.Status
	Incomplete bool      `json:"listing_incomplete,omitempty"`
	Snapshots  int       `json:"snapshots"`
	Latest     *Snapshot `json:"latest,omitempty"`
}

// Holding is the space that this computer gives to other homes.
type Holding struct {
	companion.Offer
	Blocks int    `json:"blocks"`
	Bytes  int64  `json:"used_bytes"`
	Error  string `json:"error,omitempty"`
}

// Snapshot describes a snapshot.
type Snapshot struct {
	ID         string        `json:"id"`
	Time       time.Time     `json:"time"`
	Paths      []string      `json:"paths"`
	Files      int64         `json:"files"`
	Bytes      int64         `json:"bytes"`
	Unreadable int64         `json:"unreadable"`
	Checkpoint bool          `json:"checkpoint"`
	Stage      archive.Stage `json:"stage"`
	Misdated   bool          `json:"clock_was_wrong,omitempty"`
	Stale      int64         `json:"stale_files,omitempty"`
	CloudOnly  int64         `json:"cloud_only,omitempty"`
	Foreign    bool          `json:"other_computer,omitempty"`
	Host       string        `json:"host,omitempty"`
}

// DescribeSnapshots finds out how far each snapshot has got.
func DescribeSnapshots(ctx context.Context, v *vault.Vault, list []*snapshot.Snapshot) ([]Snapshot, error) {
	results := make([]Snapshot, len(list))
	surveyor := snapshot.NewSurveyor(v)
	misdated := snapshot.Misdated(list, time.Now())
	for i, s := range list {
		stage, err := surveyor.Stage(ctx, s)
		if err != nil {
			return nil, err
		}
		results[i] = Snapshot{
			ID: s.ID(), Time: s.Time, Paths: s.Paths(), Files: s.Files, Bytes: s.Bytes, Unreadable: s.Problems, Checkpoint: s.Checkpoint,
			Stage: stage, Misdated: misdated[s], Stale: s.StaleFiles, CloudOnly: s.CloudOnly, Foreign: s.Foreign, Host: s.Maker.Host,
		}
	}
	return results, nil
}

// LocalStatus reads the state folder, which is quick. SetRemote and ReadHolding complete it.
func LocalStatus(d *companion.Device) (*Status, error) {
	s := &Status{
		Name:        d.Name(),
		Fingerprint: d.Fingerprint(),
		Running:     d.IsRunning(),
		Backup:      d.Underway(),
		PausedUntil: d.PausedUntil(),
		History:     d.History(),
		Proof:       d.OffsiteRecord(),
		Warnings:    d.Warnings(),
	}
	plan, err := d.Plan()
	if len(plan.Paths) > 0 {
		s.Schedule = &plan
	}
	s.Paused = plan.Paused
	return s, err
}

// SetRemote adds what AskGateway returned.
func (s *Status) SetRemote(r Remote) {
	s.Remote = r
	if r.Status != nil {
		s.Proof = s.Proof.OrReported(r.LastRestore)
	}
}

// ReadHolding counts the blocks on this computer. It returns nil without an offer.
func ReadHolding(f companion.Folders) (*Holding, error) {
	offer, err := f.Offer()
	if offer.Dir == "" {
		return nil, err
	}
	h := &Holding{Offer: offer}
	var fault error
	h.Blocks, h.Bytes, fault = hold.Usage(string(offer.Dir))
	if fault != nil {
		h.Error = fault.Error()
	}
	return h, err
}

// AskGateway returns as much as it could learn, even with an error. If nothing has
// changed in the vault since an earlier answer, it spares the router the listing.
func AskGateway(ctx context.Context, d *companion.Device, earlier Remote) (r Remote, err error) {
	// A status must answer even when the gateway would have its caller wait.
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	status, err := d.Gateway.Status(ctx)
	r.Gateway = d.Gateway.Link().Address
	if err != nil {
		if refusal := RefusalIn(err); refusal != nil {
			r.Reachable = true
			r.Problem = refusal.Error()
		}
		return r, err
	}
	r.Reachable = true
	r.Status = &status
	wasWhole := earlier.Status != nil && earlier.Problem == "" && !earlier.Incomplete
	if wasWhole && earlier.Bytes == status.Bytes {
		r.Snapshots = earlier.Snapshots
		r.Latest = earlier.Latest
		return r, nil
	}
	if err = r.listSnapshots(ctx, d); err != nil {
		r.Problem = cmp.Or(RefusalIn(err), err).Error()
	}
	return r, err
}

func (r *Remote) listSnapshots(ctx context.Context, d *companion.Device) error {
	v, err := d.List(ctx)
	if err != nil {
		return err
	}
	r.Incomplete = v.Listing.Incomplete
	list, _, err := snapshot.List(ctx, v)
	if err != nil || len(list) == 0 {
		return err
	}
	r.Snapshots = len(snapshot.Current(list))
	// A clone's backup is not this computer's, unless it has made none since the cloning.
	if own := slices.DeleteFunc(slices.Clone(list), func(s *snapshot.Snapshot) bool { return s.Foreign }); len(own) > 0 {
		list = own
	}
	latest, err := DescribeSnapshots(ctx, v, list[len(list)-1:])
	if err == nil {
		r.Latest = &latest[0]
	}
	return err
}

// RefusalIn returns what the gateway last answered to a call that failed, or nil if it was silent.
func RefusalIn(err error) error {
	if ended, ok := errors.AsType[*wire.WaitEnded](err); ok {
		return ended.Refusal
	}
	if wire.Answered(err) {
		return err
	}
	return nil
}
