// Package depot is the stable storage behind a circle's coordinators: a folder
// or an S3 bucket, which holds blocks as a home would.
//
// It has no index. The objects are all there is, so any coordinator can serve it,
// and it outlives the loss of their store.
//
// Gateways' calls go straight to the [Storage]. [Depot.Run] has four loops: tick
// advances the trash's clock, sweep deletes the blocks that are due, survey counts
// all blocks, and syncUsage shares the count with the other coordinators.
//
// Lock order: Depot.marking or Depot.publishing, which are held across calls to the
// storage, then Depot.mu.
package depot

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Settings describe a depot. Without a place there is none.
type Settings struct {
	Place                        string
	Keeps                        circle.Keeps
	Availability                 units.Share
	Quota                        units.Size
	KeepDeleted                  units.Duration
	AccessKey, SecretKey, Region string
}

// DefaultSettings returns what holds when the operator says nothing. The
// availability is what AmazingStore measured of its servers, rounded down.
func DefaultSettings() Settings {
	return Settings{Keeps: circle.Endangered, Availability: 0.93, Quota: 1000 * units.GB, KeepDeleted: units.Duration(14 * units.Day)}
}

// Options lists the options that fill s.
func (s *Settings) Options() []settings.Option {
	return []settings.Option{
		settings.String("depot", "stable storage for blocks: a folder, or s3://HOST/BUCKET[/PREFIX] (s3+http:// without TLS)", &s.Place),
		settings.Parsed("depot_policy", "what the depot keeps: assist, endangered or all", "policy", &s.Keeps, circle.ParseKeeps),
		settings.Var("depot_availability", "share of the time in which the depot is taken to be readable, for policy all", &s.Availability),
		settings.Var("depot_quota", "most that the depot keeps for one home; 0 for no limit", &s.Quota),
		settings.Var("keep_deleted", "how long a deletion waits in the depot's trash", &s.KeepDeleted),
		settings.String("depot_access_key", "access key of the bucket, if not AWS_ACCESS_KEY_ID", &s.AccessKey),
		settings.String("depot_secret_key", "its secret, if not AWS_SECRET_ACCESS_KEY; best set in the environment", &s.SecretKey),
		settings.String("depot_region", "region of the bucket, if it is not to be asked", &s.Region),
	}
}

// Circle is the coordinator, as far as the depot needs it.
type Circle interface {
	Charter() circle.Charter
	Caller(identity.Key) (circle.Member, error)
	Member(model.HomeID) (circle.Member, bool)
	Group(block.GroupID) (circle.Group, bool)
}

// Depot is safe for concurrent use.
type Depot struct {
	Settings
	storage Storage
	circle  Circle
	log     zerolog.Logger

	received, served atomic.Int64
	busy             quota.Pool[model.HomeID]
	// marking keeps the sweep from ending a block that is just leaving the trash.
	marking sync.RWMutex
	// publishing orders this coordinator's changes to the shared count.
	publishing sync.Mutex

	mu sync.Mutex
	// usage is the shared count with unpublished, this coordinator's changes since.
	usage, unpublished usageByHome
	surveyed           bool // since the start
	checks             map[model.HomeID]*rate.Limiter
	faults             faults
}

const formatVersion = 1

// ErrForeign means that a storage is the depot of another circle, whose homes'
// numbers would collide with this one's.
var ErrForeign = errors.New("the depot belongs to another circle; give this one a folder or a prefix of its own")

// Verify checks that a storage is a circle's depot. If it is nobody's, the error
// is fs.ErrNotExist.
func Verify(ctx context.Context, storage Storage, circle identity.Key) error {
	owner, err := load[identity.Key](ctx, storage, markerName)
	if err != nil {
		return fmt.Errorf("opening the depot: %w", err)
	} else if owner != circle {
		return ErrForeign
	}
	return nil
}

// Claim makes a storage the depot of a circle, unless it is another's.
func Claim(ctx context.Context, storage Storage, circle identity.Key) error {
	err := Verify(ctx, storage, circle)
	if errors.Is(err, fs.ErrNotExist) {
		if err = save(ctx, storage, markerName, circle); err != nil {
			err = fmt.Errorf("making the depot: %w", err)
		}
	}
	return err
}

// New returns the depot in a storage that was claimed.
func New(s Settings, storage Storage, c Circle, log zerolog.Logger) *Depot {
	return &Depot{
		Settings: s, storage: storage, circle: c, log: log, busy: quota.Pool[model.HomeID]{All: maxBusy, Each: maxBusyEach},
		usage: usageByHome{}, unpublished: usageByHome{}, checks: map[model.HomeID]*rate.Limiter{},
	}
}

// Status is the state of a depot, as one coordinator knows it.
type Status struct {
	Policy string `json:"policy"`
	// Blocks and Bytes include the trash. Coordinators agree on them within two
	// heartbeats of the last change.
	Blocks        int64  `json:"blocks"`
	Bytes         int64  `json:"bytes"`
	ReceivedBytes int64  `json:"received_bytes"`
	ServedBytes   int64  `json:"served_bytes"`
	Fault         string `json:"fault,omitempty"`
}

// Status reads memory only. It is nil for a nil depot.
func (d *Depot) Status() *Status {
	if d == nil {
		return nil
	}
	s := &Status{Policy: d.circle.Charter().Depot.String(), ReceivedBytes: d.received.Load(), ServedBytes: d.served.Load()}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, u := range d.usage {
		s.Blocks += u.blocks
		s.Bytes += u.bytes
	}
	if err := d.faults.first(); err != nil {
		s.Fault = err.Error()
	}
	return s
}

// step is the grain of the trash's clock.
func (d *Depot) step() time.Duration {
	return min(max(time.Duration(d.KeepDeleted)/16, 50*time.Millisecond), time.Hour)
}
