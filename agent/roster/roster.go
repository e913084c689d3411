package roster

import (
	"errors"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/duplicate"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// Config describes a roster.
type Config struct {
	Gateway  identity.Signer
	StateDir string
	// Peer returns the way to a node.
	Peer func(wan.Contact) http.RoundTripper
	// Report returns what the gateway says of itself. It may not touch a disk.
	Report func() circle.Report
	// MayCoordinate is set if the gateway would take the coordinator's role.
	MayCoordinate bool
	Log           zerolog.Logger
}

// Roster is safe for concurrent use.
type Roster struct {
	cfg     Config
	view    atomic.Pointer[View]
	changed wake.Signal
	// instance tells this process from a copy of the gateway.
	instance uint64

	write sync.Mutex // orders changes of the view
	// saved is what the file has, and latest what it should have.
	saved, latest []byte
	flash         *rate.Limiter
	flaps         flapFilter

	recordSync recordSync

	mu      sync.Mutex
	pulse   circle.Pulse // the last, without its view
	heard   time.Time    // when it came
	fault   error        // why the last heartbeat failed
	online  map[model.HomeID]bool
	peers   map[model.HomeID]*peerState
	masters masters
	acting  map[block.GroupID]model.HomeID
	// faultSince is when the heartbeats began to fail, while they do.
	faultSince time.Time
	watch      watch
	// savedSilence is the part of the coordinator's silence that is from before the start.
	savedSilence time.Duration
	// hostInstances watches the coordinating gateway for copies. If that is this
	// one, hostDuplicated is what a member last said of it.
	hostInstances  duplicate.Detector
	hostDuplicated bool

	seeks    quota.Pool[netip.Addr]
	outgoing outgoingCalls
	callers  callers
}

// Open loads what the gateway knew of its circle.
func Open(cfg Config) (*Roster, error) {
	r := &Roster{cfg: cfg, peers: map[model.HomeID]*peerState{}, masters: masters{failed: map[identity.Key]time.Time{}}}
	r.instance = duplicate.NewInstance()
	r.seeks.All = maxSeeks
	r.seeks.Each = maxSeeksEach
	v, err := r.load()
	if err != nil {
		return nil, err
	}
	r.watch.silence = v.silence
	r.savedSilence = v.silence
	r.view.Store(v)
	r.saved = wire.Encode(v.file())
	r.latest = r.saved
	r.flash = rate.NewLimiter(rate.Every(throttleEvery), throttleBurst)
	return r, nil
}

func (r *Roster) blank(trust circle.Trust, hints []wan.Contact) *View {
	return (&View{Circle: trust.Circle, trust: trust, gateway: r.cfg.Gateway.Key(), hints: hints}).clone()
}

// View returns what is known now.
func (r *Roster) View() *View { return r.view.Load() }

// Changed returns a channel that closes when the view next changes, or a home
// comes back.
func (r *Roster) Changed() <-chan struct{} { return r.changed.Next() }

// Caller returns the home whose gateway sent a request. It may be a removed one,
// which can still fetch its own blocks.
func (r *Roster) Caller(req *http.Request) (circle.Member, error) {
	key, _ := wan.Caller(req)
	m, ok := r.View().memberAt(key)
	if !ok {
		r.noteRevoked(key)
		return m, circle.ErrStranger
	}
	r.noteCall(m.ID)
	return m, nil
}

// IsMember reports whether key is the gateway of a home in the circle.
func (r *Roster) IsMember(key identity.Key) bool {
	m, ok := r.View().memberAt(key)
	return ok && m.Standing != model.Removed
}

// Helpers lists who may introduce and relay: the coordinators, then the homes.
func (r *Roster) Helpers() (contacts []wan.Contact) {
	v := r.View()
	if v.Charter().Host != v.Me {
		contacts = v.coordinators()
	}
	for _, m := range v.Others() {
		if m.ID != v.Charter().Host && r.Online(m.ID) {
			contacts = append(contacts, v.contact(m.ID))
		}
	}
	return contacts
}

// Standing is how the gateway stands with its circle.
type Standing struct {
	// Coordinated is set while a coordinator answers.
	Coordinated bool
	// Homes and Online count the other homes.
	Homes, Online int
	Outlook       circle.Outlook
	// Fault is why the last heartbeat failed, or nil.
	Fault error
	// Refusal is why the circle no longer accepts this gateway, or nil.
	Refusal error
	// Duplicated is set while another gateway runs with this one's key.
	Duplicated bool
}

// Standing reads memory only.
func (r *Roster) Standing() Standing {
	v := r.View()
	r.mu.Lock()
	s := Standing{Coordinated: r.coordinatedLocked(v), Homes: r.pulse.Homes, Online: r.pulse.Online, Outlook: r.pulse.Outlook, Fault: r.fault}
	s.Duplicated = r.hostDuplicated || (s.Coordinated && r.pulse.Duplicate)
	if errors.Is(r.fault, wire.Replaced) {
		s.Refusal = r.fault
	}
	r.mu.Unlock()
	if v.Replaced() {
		s.Refusal = circle.ErrReplaced
	}
	if !s.Coordinated || s.Refusal != nil {
		others := v.Others()
		s.Homes = max(s.Homes, len(others))
		s.Online = 0
		for _, m := range others {
			if s.Refusal == nil && r.Online(m.ID) {
				s.Online++
			}
		}
	}
	return s
}

// presenceTimeout is how long a node may go unheard and still count as there.
func (v *View) presenceTimeout() time.Duration { return 2*v.Heartbeat() + 3*time.Second }

func (r *Roster) coordinatedLocked(v *View) bool {
	return r.fault == nil && !r.heard.IsZero() && time.Since(r.heard) < v.presenceTimeout()
}

// Online reports whether a home is there, by the coordinator's word or, without
// one, by an acting master's and this gateway's own dealings with it.
func (r *Roster) Online(id model.HomeID) bool {
	v := r.View()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.coordinatedLocked(v) {
		return r.online[id]
	}
	p := r.peers[id]
	return p != nil && p.failure == nil && min(time.Since(p.answered), time.Since(p.vouched)) < r.peerTimeoutLocked(v)
}
