package agent

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/agent/depot"
	"github.com/porch-backup/porch/agent/disperse"
	"github.com/porch-backup/porch/agent/gather"
	"github.com/porch-backup/porch/agent/holder"
	"github.com/porch-backup/porch/agent/household"
	"github.com/porch-backup/porch/agent/internal/catalog"
	"github.com/porch-backup/porch/agent/internal/offsite"
	"github.com/porch-backup/porch/agent/internal/phones"
	"github.com/porch-backup/porch/agent/offload"
	"github.com/porch-backup/porch/agent/repair"
	"github.com/porch-backup/porch/agent/upkeep"
	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// session is all the parts that need the data disk.
type session struct {
	ctx       context.Context
	buffer    *buffer.Buffer
	vaults    *vaults.Vaults
	catalog   *catalog.Tracker
	disperser *disperse.Disperser
	holder    *holder.Holder
	gatherer  *gather.Gatherer
	depot     *depot.Client
	offloader *offload.Offloader
	offsite   *offsite.Checker
	boxes     *phones.Boxes
	role      *role
	repaired  atomic.Int64

	peers   http.Handler
	devices http.Handler
	loops   []func(context.Context)
	users   sync.WaitGroup
}

func (a *Agent) newSession(ctx context.Context, b *buffer.Buffer) (s *session, err error) {
	s = &session{ctx: ctx, buffer: b, role: &role{agent: a, index: b.Index()}}
	checkInterval := time.Duration(a.cfg.CheckInterval)
	goneAfter := func() time.Duration { return a.roster.View().Charter().GoneAfter }
	sealKey := func() identity.SealKey { return a.household.Claim().SealKey }
	gatherer := gather.New(b, a.roster, a.uplink, a.log)
	restorer := gather.NewRestorer(gatherer, sealKey)
	scrubber := &upkeep.Scrubber{Buffer: b, CheckInterval: checkInterval, Log: a.log}
	s.offloader, err = offload.New(b, a.household, goneAfter, a.log)
	if err != nil {
		return nil, err
	}
	s.holder, err = holder.New(holder.Config{
		Buffer: b, Roster: a.roster, Devices: s.offloader, Line: a.uplink, Log: a.log,
		Offer: a.offer, Suspect: scrubber.Suspect,
		HeldBack: func() bool { return a.uplink.Status().Held != "" },
	})
	if err != nil {
		return nil, err
	}
	s.catalog, err = catalog.NewTracker(b, a.roster, a.household.Claim)
	if err != nil {
		return nil, err
	}
	s.disperser, err = disperse.New(disperse.Config{
		Gateway: a.signer, Home: a.household, Buffer: b, Roster: a.roster, Catalog: s.catalog, Line: a.uplink, Log: a.log,
		Fetch: restorer.Fetch, CheckInterval: checkInterval,
	})
	if err != nil {
		return nil, err
	}
	s.vaults = &vaults.Vaults{
		Buffer: b, SealKey: sealKey, Certainty: func() disperse.Certainty { return disperse.Certainty(s.catalog.Certainty()) }, Demand: restorer.Demand,
		Outlook:      func() lan.Status { return a.deviceStatus(s, "") },
		VaultOutlook: func(vault archive.Vault) lan.Status { return a.deviceStatus(s, vault) },
		Refusal:      func() error { return a.roster.Standing().Refusal },
	}
	s.offsite, err = offsite.New(ctx, offsite.Config{
		Buffer: b, Stat: s.vaults.Stat, Rebuild: restorer.Rebuild, LineHeld: func() string { return a.uplink.Status().Held },
		Refusal: s.vaults.Refusal,
	})
	if err != nil {
		return nil, err
	}
	repairer := &repair.Repairer{
		Buffer: b, Roster: a.roster, Holder: s.holder, Gatherer: gatherer, Log: a.log,
		KeepRemoved: time.Duration(a.cfg.GoneAfter), CheckInterval: checkInterval, Repaired: func() { s.repaired.Add(1) },
	}
	sweeper := upkeep.Sweeper{
		Buffer: b, KeepDeleted: time.Duration(a.cfg.KeepDeleted), Log: a.log,
		FragmentLife: func() (time.Duration, bool) { return goneAfter(), s.catalog.Certainty().Settled },
	}
	s.gatherer = gatherer
	s.depot = depot.NewClient(depot.Config{
		Buffer: b, Roster: a.roster, Catalog: s.catalog, Home: a.household, Line: a.uplink, Log: a.log,
		Code: s.disperser.Blocks, Absent: s.disperser.Absent, Fetch: restorer.Fetch, CheckInterval: checkInterval,
	})
	rescuer := &depot.Rescuer{Buffer: b, Roster: a.roster, Line: a.uplink, CheckInterval: checkInterval, Log: a.log}
	if err := a.openBoxes(s); err != nil {
		return nil, err
	}
	peers := wire.NewMux()
	s.holder.Route(peers)
	s.disperser.Route(peers)
	door := &household.Door{Household: a.household, Circle: a.roster, Catalogue: withoutBoxes{s}}
	s.peers = peers
	ranges := &offsite.Ranges{Buffer: b, Stat: s.vaults.Stat, FromHolders: restorer.ReadRange, Line: a.uplink.Status}
	s.devices = lan.Service{
		Gateway: a.signer.Key(), Household: door, Vaults: s.vaults, Offloader: s.offloader, Phones: s.boxes, Offsite: s.offsite, Ranges: ranges,
		PlainIntake: a.cfg.PlainIntake,
	}.Handler()
	s.loops = []func(context.Context){
		s.depot.Run, rescuer.Run, s.offsite.Run, s.boxes.Run,
		s.role.run, s.disperser.Run, s.holder.Run, s.offloader.Run, restorer.Run, repairer.Look, repairer.Mend, sweeper.Run, scrubber.Run,
	}
	if err := a.addAlbums(s, restorer); err != nil {
		return nil, err
	}
	_ = s.role.review(ctx) // backups go on without the role, whose loop reports the fault
	return s, nil
}

// runSession serves from an open buffer until ctx ends or its index proves
// damaged, and returns when nothing uses the buffer any more.
func (a *Agent) runSession(ctx context.Context, b *buffer.Buffer, ready func()) error {
	ctx, end := context.WithCancel(ctx)
	defer end()
	s, err := a.newSession(ctx, b)
	if err != nil {
		return err
	}
	a.sessions.set(s)
	ready()
	for _, loop := range s.loops {
		s.users.Go(func() { loop(ctx) })
	}
	select {
	case <-ctx.Done():
	case <-b.Index().Damaged():
		err = errors.New("its index is damaged, and will be rebuilt from the files")
	}
	end()
	a.sessions.set(nil)
	s.users.Wait()
	s.boxes.Close()
	return err
}

// sessions hands out the session of the moment.
type sessions struct {
	mu      sync.Mutex
	current *session
	// absence, if set, says why there is none.
	absence error
}

var errStarting = wire.Unavailable.Errorf("the gateway is reading its disk")

func (ss *sessions) set(s *session) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	ss.current = s
}

// why returns the reason that there is no session.
func (ss *sessions) why() error {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	return cmp.Or(ss.absence, errStarting)
}

// peek returns the session, or nil, for a look at its memory.
func (ss *sessions) peek() *session {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	return ss.current
}

// use calls do with the session, which lasts until do has returned. Its
// context ends early if the session is ending.
func (ss *sessions) use(ctx context.Context, do func(context.Context, *session) error) error {
	ss.mu.Lock()
	s := ss.current
	if s != nil {
		s.users.Add(1)
		defer s.users.Done()
	}
	ss.mu.Unlock()
	if s == nil {
		return ss.why()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	return do(ctx, s)
}

func (ss *sessions) handler(pick func(*session) http.Handler) http.Handler {
	return wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		// A read deadline, like the one below, ends the context of an HTTP/1 connection for
		// good. Each later poll on it would return at once, and its device would spin.
		if r.Context().Err() != nil {
			panic(http.ErrAbortHandler)
		}
		return ss.use(r.Context(), func(ctx context.Context, s *session) error {
			// A caller that has stopped in mid-body must not hold the session open.
			defer context.AfterFunc(s.ctx, func() {
				control := http.NewResponseController(w)
				_ = control.SetReadDeadline(time.Now())
				_ = control.SetWriteDeadline(time.Now())
			})()
			pick(s).ServeHTTP(w, r.WithContext(ctx))
			return nil
		})
	})
}
