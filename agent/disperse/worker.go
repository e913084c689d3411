package disperse

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/agent/internal/catalog"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

// holderRecord is what the index remembers of one slot's holder.
type holderRecord struct {
	Holder model.HomeID `cbor:"1,keyasint"`
	Cursor peer.Cursor  `cbor:"2,keyasint"`
	// Listed is set once the holder has listed everything it has.
	Listed bool `cbor:"3,keyasint,omitempty"`
	// Strikes rises with each audit that it fails, and falls with each it passes.
	Strikes int `cbor:"4,keyasint,omitempty"`
	// LostBlock is set if it has lost a block since Audited.
	LostBlock bool        `cbor:"5,keyasint,omitempty"`
	Audited   buffer.Time `cbor:"6,keyasint,omitempty"`
	// Proved is when an audit last left no challenge open.
	Proved buffer.Time `cbor:"7,keyasint,omitempty"`
	// OpenChallenges has those that it has yet to answer, and then zeros.
	OpenChallenges [challengesPerAudit]peer.Challenge `cbor:"8,keyasint,omitzero"`
	// Answered is when it last confirmed its blocks, to within answeredSlack.
	Answered buffer.Time `cbor:"9,keyasint,omitempty"`
	// FailedAudit is set if it went on claiming a block that it failed to prove.
	FailedAudit bool `cbor:"10,keyasint,omitempty"`
	// FindableWith is holdersSum as it was when a recovering gateway was found able to find this spare.
	FindableWith uint64 `cbor:"11,keyasint,omitempty"`
}

const holderTable kv.Table[holderRecord] = 'L'

// slotState is what other goroutines may know of a worker.
type slotState struct {
	holder model.HomeID
	record holderRecord
	// loaded is set once the catalogue's entries for the slot are this holder's.
	loaded bool
	tried  bool
	word   lastWord
	// isSpare is set while a home's extra blocks make archives safe.
	isSpare bool
	// failure is why the last step failed, or nil.
	failure      error
	failingSince time.Time
}

// describes reports whether the catalogue's entries for the slot are a holder's.
func (s slotState) describes(holder model.HomeID) bool { return s.loaded && s.holder == holder }

// slotWorker deals with the holder of one slot, or with another home that has blocks of it.
type slotWorker struct {
	shelf  block.Shelf
	holder model.HomeID // 0 for a lost slot
	role   role
	cancel context.CancelFunc

	buffer        *buffer.Buffer
	roster        *roster.Roster
	catalog       *catalog.Tracker
	home          Home
	line          Line
	coder         *coder
	uploads       *uploads
	plan          *atomic.Pointer[sparePlan]
	checkInterval time.Duration
	log           zerolog.Logger
	wakeUp        wake.Signal

	// Only the worker's goroutine uses these.
	followedAt time.Time
	newsPages  *rate.Limiter
	sent       uint64                   // counts the blocks chosen
	lastSent   map[archive.Vault]uint64 // that count at each vault's last block
	// uploading is the archive whose block is under way. overtaken is set if news of that
	// block came meanwhile, which the upload's result must then not overwrite.
	uploading block.ArchiveID
	overtaken bool
	// unfindableAt is when the home last turned out not to be findable as a spare.
	unfindableAt time.Time
	// These are what the roster last said of the home.
	doubted      bool
	wasOnline    bool
	cameOnlineAt time.Time

	mu sync.Mutex
	// state is written only by the worker's goroutine, which may read it without mu.
	state  slotState
	nudged bool
}

func (d *Disperser) newSlotWorker(shelf block.Shelf, holder model.HomeID, role role, cancel context.CancelFunc) *slotWorker {
	return &slotWorker{
		shelf:         shelf,
		holder:        holder,
		role:          role,
		cancel:        cancel,
		buffer:        d.Buffer,
		roster:        d.Roster,
		catalog:       d.Catalog,
		home:          d.Home,
		line:          d.Line,
		coder:         d.coder,
		uploads:       d.uploads,
		plan:          &d.plan,
		checkInterval: d.CheckInterval,
		log:           d.Log.With().Uint32("holder", uint32(holder)).Stringer("shelf", shelf).Logger(),
		newsPages:     rate.NewLimiter(pagesPerSecond, pagesAtOnce),
		lastSent:      map[archive.Vault]uint64{},
		state:         slotState{holder: holder},
	}
}

var errSlotLost = errors.New("it is lost, and the circle has no home to take its place")

func (w *slotWorker) run(ctx context.Context) {
	defer w.tellCatalog(catalog.SlotState{})
	var backoff wake.Backoff
	for ctx.Err() == nil {
		woken := w.wakeUp.Next()
		bufferChanged := w.buffer.Changed()
		rosterChanged := w.roster.Changed()
		catalogChanged := w.catalog.Changed()
		busy, err := w.step(ctx)
		if ctx.Err() != nil {
			return
		}
		w.noteStep(err)
		heartbeat := w.roster.View().Heartbeat()
		pause := min(heartbeat, w.checkInterval)
		switch {
		case err != nil:
			backoff.Most = min(heartbeat, 30*time.Second)
			pause = backoff.Next()
			bufferChanged = nil // it changes all the time, and says nothing of the holder
		case busy:
			backoff.Reset()
			continue
		}
		pause = max(pause, w.pauseForSilence())
		if !wake.Wait(ctx, pause, woken, bufferChanged, rosterChanged, catalogChanged) {
			return
		}
	}
}

// step does the most pressing thing, and reports whether there may be more.
func (w *slotWorker) step(ctx context.Context) (bool, error) {
	if err := w.load(); err != nil {
		return false, err
	}
	if w.holder == 0 {
		return false, errSlotLost
	}
	if err := w.reviewSpare(); err != nil {
		return false, err
	}
	if err := w.follow(ctx); err != nil {
		return false, err
	}
	if err := w.becomeSpare(ctx); err != nil {
		return false, err
	}
	// A holder that cannot yet take a deletion can still take a block.
	_, untrashErr := w.mark(ctx, false)
	trashed, trashErr := w.mark(ctx, true)
	sent, sendErr := w.send(ctx)
	err := errors.Join(sendErr, w.audit(ctx))
	if err != nil || sent {
		return sent, err
	}
	return trashed, errors.Join(untrashErr, trashErr)
}

func (w *slotWorker) noteStep(err error) {
	wasFailing := w.state.failure != nil
	w.update(func(s *slotState) {
		s.tried = true
		s.failure = err
		if !wasFailing {
			s.failingSince = time.Now()
		}
	})
	if err != nil && !wasFailing {
		w.log.Debug().Err(err).Msg("a holder is not taking blocks")
	}
}

// update changes the state and tells the catalog, which wakes every worker if this
// was the holder that it waited for.
func (w *slotWorker) update(change func(*slotState)) {
	w.mu.Lock()
	change(&w.state)
	w.mu.Unlock()
	listed := w.state.loaded && w.state.record.Listed
	w.tellCatalog(catalog.SlotState{Holder: w.holder, Tried: w.state.tried, Listed: listed})
}

func (w *slotWorker) snapshot() slotState {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.state
}

// nudge makes the worker read its holder's news.
func (w *slotWorker) nudge() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.nudged = true
	w.wakeUp.Fire()
}

// takeNudge reports whether there was a nudge since it was last called.
func (w *slotWorker) takeNudge() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	nudged := w.nudged
	w.nudged = false
	return nudged
}

// save makes a record durable, and then the worker's own.
func (w *slotWorker) save(record holderRecord) error {
	if record == w.state.record {
		return nil
	}
	if err := holderTable.Store(w.buffer.Index(), w.recordKey(), record); err != nil {
		return err
	}
	w.update(func(s *slotState) { s.record = record })
	return nil
}

// load reads the slot's record. If that is another holder's, or the holder is written
// off, what the catalogue says of the slot no longer counts.
func (w *slotWorker) load() error {
	if w.state.loaded {
		return nil
	}
	stored, _, err := holderTable.Load(w.buffer.Index(), w.recordKey())
	if err != nil {
		return err
	}
	w.update(func(s *slotState) { s.record = stored })
	if stored.Holder != w.holder || stored.writtenOff() {
		if err := w.forgetShelf(); err != nil {
			return err
		}
	}
	if stored.Holder != w.holder {
		now := w.buffer.Now()
		if err := w.save(holderRecord{Holder: w.holder, Audited: now, Proved: now}); err != nil {
			return err
		}
	}
	w.update(func(s *slotState) { s.loaded = true })
	return nil
}
