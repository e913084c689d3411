package phones

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	// idleFlush is how long after its last change a box is flushed.
	idleFlush = 10 * time.Minute
	// latestFlush is how long a steady trickle of uploads can put that off.
	latestFlush = time.Hour
	// patience is how long a request waits for a box, or for its turn, before it is told why.
	patience = 2 * time.Second
)

var (
	errLearning = wire.Unavailable.Errorf("the gateway is learning from the other homes what they hold")
	errLoading  = wire.Unavailable.Errorf("the gateway is reading the list of this phone's files")
)

// box is one phone's box.
type box struct {
	*Boxes
	vault   archive.Vault
	state   atomic.Pointer[state]
	changed wake.Signal // fires each time that run has looked at the box
	needed  wake.Signal // wakes run
	uploads chan struct{}
	// openPacks has the IDs of the packs that are not archives yet.
	openPacks sync.Map
	// lastUpload is in Unix seconds, for uploads that no log has yet.
	lastUpload atomic.Int64

	// gate is held for reading by each step of a change, and for writing by a flush or a load.
	gate sync.RWMutex
	// mu orders the changes. It guards the fields below, as does holding gate for writing.
	mu      sync.Mutex
	journal *journal // nil while there is nothing to flush
	lanes   []*lane
	// leftovers are the spools that wait for salvage.
	leftovers []*buffer.Spool
	// salvaged is set once their packs are stored, and unstoredLogs has what is left to do then.
	// Sealing a log again would make another archive with each try.
	salvaged     bool
	unstoredLogs []phonebox.Log

	seenMu sync.Mutex
	// seen is the vault as the box last knew it.
	seen fingerprint
}

// state is a box as its last load left it. It is replaced, never changed.
type state struct {
	// fault says why the box cannot be used. index and sealer are set if there is none.
	fault  error
	index  *index
	sealer phonebox.Sealer
	// config is nil for a box that is new, or none of whose logs can be read.
	config *phonebox.Config
	// gap is set if a log is known to be missing.
	gap bool
	// foreign marks the vault of a computer that took such a name before there were boxes.
	foreign bool
}

// fingerprint changes whenever an archive of a vault comes, goes, or is lost.
type fingerprint struct {
	archives           int
	trash, unreachable int64
}

func (b *box) fingerprint() fingerprint {
	tally := b.vaults.Buffer.Vaults()[b.vault]
	return fingerprint{tally.Archives, tally.Trash, tally.Bytes.Unreachable}
}

func (b *box) idOf(name archive.Name) block.ArchiveID {
	return block.IDOf(b.vaults.SealKey(), b.vault, name)
}

// stale reports whether the box has to be loaded, or its logs looked at again.
func (b *box) stale() bool {
	if b.state.Load().fault != nil {
		return true
	}
	b.seenMu.Lock()
	defer b.seenMu.Unlock()
	return b.fingerprint() != b.seen
}

// admit runs a step that adds one archive to the vault, so that the box does not take that
// for another's doing.
func (b *box) admit(step func() error) error {
	err := step()
	b.seenMu.Lock()
	defer b.seenMu.Unlock()
	b.seen.archives++
	return err
}

func (b *box) setSeen(f fingerprint) {
	b.seenMu.Lock()
	defer b.seenMu.Unlock()
	b.seen = f
}

// ready returns the state of a box that is up to date. It waits a moment for that.
func (b *box) ready(ctx context.Context) (*state, error) {
	for deadline := time.Now().Add(patience); ; {
		changed := b.changed.Next()
		stale := b.stale()
		s := b.state.Load()
		if !stale && s.fault == nil {
			return s, nil
		}
		b.needed.Fire()
		if time.Until(deadline) <= 0 || !wake.Wait(ctx, time.Until(deadline), changed) {
			return nil, cmp.Or(s.fault, errLoading)
		}
	}
}

// setFault takes the box out of use until it is loaded again.
func (b *box) setFault(why error) {
	s := *b.state.Load()
	s.fault = why
	s.index = nil
	b.state.Store(&s)
}

// fail follows an error of the disk, after which no spool of the box can be trusted. The
// caller holds the gate.
func (b *box) fail(err error) error {
	if err == nil {
		return nil
	}
	b.log.Error().Err(err).Str("vault", string(b.vault)).Msg("writing to a phone's box; it is read again from the disk")
	b.setFault(wire.Unavailable.Errorf("the gateway could not write to its disk: %v", err))
	b.needed.Fire()
	return err
}

// check fails if the box has failed or been loaded anew since a request began.
func (b *box) check(began *state) error {
	if now := b.state.Load(); now.index != began.index {
		return cmp.Or(now.fault, errLoading)
	}
	return nil
}

// run keeps the box loaded and flushed until ctx ends.
func (b *box) run(ctx context.Context) {
	backoff := wake.Backoff{Most: 5 * time.Second}
	for {
		needed := b.needed.Next()
		pause := time.Minute
		if b.stale() {
			b.load(ctx)
			b.updatePort()
		}
		b.changed.Fire()
		if s := b.state.Load(); s.fault != nil {
			pause = backoff.Next()
		} else {
			backoff.Reset()
			_, _ = b.flushIf(s, (*journal).due) // fail has logged it
		}
		if !wake.Wait(ctx, pause, needed) {
			return
		}
	}
}

// load salvages what a crash or an error has left, and brings the index up to date with the logs.
func (b *box) load(ctx context.Context) {
	b.gate.Lock()
	defer b.gate.Unlock()
	if !b.stale() {
		return // it only looked so in the middle of an admit
	}
	before := b.state.Load().fault
	err := b.loadLocked(ctx)
	if err == nil {
		return
	}
	if !errors.Is(err, wire.Unavailable) {
		err = wire.Unavailable.Errorf("the gateway cannot read the list of this phone's files: %v", err)
		if before == nil || before.Error() != err.Error() {
			b.log.Error().Err(err).Str("vault", string(b.vault)).Msg("loading a phone's box")
		}
	}
	b.setFault(err)
}

// abandonSpools hands the journal and the open packs over to salvage. The caller holds the gate.
func (b *box) abandonSpools() {
	if b.journal != nil {
		b.leftovers = append(b.leftovers, b.journal.spool)
	}
	for _, l := range b.lanes {
		if l.pack != nil {
			b.leftovers = append(b.leftovers, l.pack)
		}
	}
	b.journal = nil
	b.lanes = nil
	b.openPacks.Clear()
}

// close leaves the spools to the next session, which salvages them as after a crash.
func (b *box) close() {
	b.gate.Lock()
	defer b.gate.Unlock()
	b.setFault(errLoading)
	b.abandonSpools()
	for _, spool := range b.leftovers {
		spool.Close()
	}
	b.leftovers = nil
}
