// Package albums is a gateway's part in shared albums. It handles ciphertext only, in three
// roles: it publishes its own devices' albums, serves those of the homes that it holds for,
// and fetches, caches and pins those that its devices follow.
//
// # Flow
//
// A device saves its state (state.go), from which the gateway signs a grant for each link
// into its store (store.go). RunGrants passes grants and their lists of archives to the
// holders, who pass them among each other (spread.go). serve.go answers readers.
//
// A reader's gateway asks the circle for the newest grant (search.go). A device's read starts
// a download in a goroutine of its own (download.go), which asks who has what, takes a copy
// or decodes k blocks (blocks.go), and leaves the archive in the buffer's cache. RunKeeper
// counts the blocks of the albums that devices keep, and pins the endangered ones (keep.go).
//
// # Lock order
//
// Service.saving, then store.mu, then the buffer's locks. Service.mu guards memory only,
// and nothing is called under it.
package albums

import (
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/agent/household"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan"
)

// Line reaches other gateways, and paces what is sent to and received from them.
type Line interface {
	Peer(wan.Contact) http.RoundTripper
	Sending(ctx context.Context, flow scheduler.Flow, body io.Reader) io.Reader
	Receiving(ctx context.Context, flow scheduler.Flow, body io.Reader) io.Reader
}

// Config describes the service.
type Config struct {
	// Dir is the buffer's folder.
	Dir     string
	Gateway identity.Signer
	Home    *household.Household
	Buffer  *buffer.Buffer
	Vaults  *vaults.Vaults
	Roster  *roster.Roster
	Line    Line
	// HeldBack says why a pause, the timetable or the cap stops transfers, or is empty.
	HeldBack func() string
	// OpenBlock opens a block that this home holds, and Gather brings back an archive of its own.
	OpenBlock func(context.Context, block.ID) (block.Header, *buffer.File, error)
	Gather    func(context.Context, buffer.Archive, scheduler.Class) error
	Log       zerolog.Logger
}

// readClass ranks reading an album below every backup, restore and rescue.
const readClass = scheduler.Background

// Service is safe for concurrent use.
type Service struct {
	Config
	ctx   context.Context // the session's
	tasks sync.WaitGroup
	store *store

	saving         sync.Mutex // orders the loading and saving of states
	followsChanged wake.Signal

	reads       quota.Pool[identity.Key] // of other homes, under way
	scans       quota.Pool[identity.Key] // requests that read much of the disk or the index
	vouches     *rate.Limiter
	downloading chan struct{} // a semaphore
	gathering   chan struct{} // a semaphore of one

	mu     sync.Mutex
	closed bool
	// As an owner:
	states  map[archive.Vault]stateSummary
	written map[archive.Vault]time.Time // when a device last added to an album
	readers map[identity.Key][]source   // by audience, those who lately asked
	told    map[holderOf]*delivery
	// As a server in a fleet:
	guests map[identity.Key]guest
	// As a reader:
	introduced map[identity.Key][]album.Contact // by audience
	searched   map[identity.Key]time.Time       // by owner
	surveys    map[surveyKey]survey
	downloads  map[block.ArchiveID]*download
	counts     map[albumKey]count
}

// New opens the service. ctx ends its background work, for which RunGrants waits.
func New(ctx context.Context, cfg Config) (*Service, error) {
	s := &Service{
		Config: cfg, ctx: ctx,
		reads: quota.Pool[identity.Key]{All: 24, Each: 12}, scans: quota.Pool[identity.Key]{All: 8, Each: 4},
		vouches: rate.NewLimiter(1, 8), downloading: make(chan struct{}, 2), gathering: make(chan struct{}, 1),
		states: map[archive.Vault]stateSummary{}, written: map[archive.Vault]time.Time{},
		readers: map[identity.Key][]source{}, told: map[holderOf]*delivery{}, guests: map[identity.Key]guest{},
		introduced: map[identity.Key][]album.Contact{}, searched: map[identity.Key]time.Time{}, surveys: map[surveyKey]survey{},
		downloads: map[block.ArchiveID]*download{}, counts: map[albumKey]count{},
	}
	if err := os.RemoveAll(s.path(tempDir)); err != nil {
		return nil, err
	}
	var err error
	s.store, err = openStore(s.path(grantsDir))
	return s, err
}

// The folders under "albums" on the data disk. Each is made when it is first needed.
const (
	grantsDir = "grants"
	pinnedDir = "pinned"
	tempDir   = "temp"
)

func (s *Service) path(parts ...string) string {
	return filepath.Join(s.Dir, "albums", filepath.Join(parts...))
}

// tempFile returns a file for the caller to commit, and a function that removes it otherwise.
func (s *Service) tempFile() (f *os.File, discard func(), err error) {
	if err := atomicfile.MkdirAll(s.path(tempDir)); err != nil {
		return nil, nil, err
	}
	f, err = os.CreateTemp(s.path(tempDir), "")
	return f, func() {
		_ = f.Close()
		_ = os.Remove(f.Name())
	}, err
}

// start runs a task in the background, and reports false if the session is ending.
func (s *Service) start(task func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		s.tasks.Go(task)
	}
	return !s.closed
}

func (s *Service) waitForTasks() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.tasks.Wait()
}

// me returns the key of this gateway's home, which is zero until one claims it.
func (s *Service) me() identity.Key {
	if claim := s.Home.Claim(); claim != nil {
		return claim.Home.Key
	}
	return identity.Key{}
}

func (s *Service) heartbeats(n int) time.Duration {
	return time.Duration(n) * s.Roster.View().Heartbeat()
}

// putBounded adds to a cache, and drops arbitrary entries to keep it within a limit.
func putBounded[K comparable, V any](cache map[K]V, limit int, key K, value V) {
	delete(cache, key)
	for arbitrary := range cache {
		if len(cache) < limit {
			break
		}
		delete(cache, arbitrary)
	}
	cache[key] = value
}
