package roster

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// file is the roster as it is stored.
type file struct {
	Circle    identity.Key     `cbor:"1,keyasint"`
	View      circle.View      `cbor:"2,keyasint"`
	Hints     []wan.Contact    `cbor:"3,keyasint,omitempty"`
	Leaving   bool             `cbor:"4,keyasint,omitempty"`
	Signposts circle.Signposts `cbor:"5,keyasint,omitzero"`
	Root      identity.Key     `cbor:"6,keyasint,omitzero"`
	Term      identity.Warrant `cbor:"7,keyasint,omitzero"`
	Dismissed []model.HomeID   `cbor:"8,keyasint,omitempty"`
	Mandates  circle.Mandates  `cbor:"9,keyasint,omitempty"`
	Founder   *file            `cbor:"10,keyasint,omitempty"`
	Unmerged  []circle.Signed  `cbor:"11,keyasint,omitempty"`
	Newcomers []newcomer       `cbor:"12,keyasint,omitempty"`
	Silence   time.Duration    `cbor:"13,keyasint,omitempty"`
	Grace     time.Duration    `cbor:"14,keyasint,omitempty"`
	Insists   bool             `cbor:"15,keyasint,omitempty"`
}

type newcomer struct {
	Home model.HomeID  `cbor:"1,keyasint"`
	Left time.Duration `cbor:"2,keyasint"`
}

const (
	fileVersion = 1
	// successorFileVersion makes 0.1.0 refuse a file from which it would forget groups.
	successorFileVersion = 2
)

func (f file) version() uint8 {
	if len(f.Mandates) > 0 || len(f.Unmerged) > 0 {
		return successorFileVersion
	}
	return fileVersion
}

// load returns the stored view, which is empty if there is no file.
func (r *Roster) load() (*View, error) {
	f, err := wire.Load[file](r.path(), fileVersion)
	if errors.Is(err, wire.ErrNewer) {
		f, err = wire.Load[file](r.path(), successorFileVersion)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return r.viewOf(f), nil
}

func (r *Roster) viewOf(f file) *View {
	v := r.blank(circle.Trust{Circle: f.Circle, Root: f.Root, Term: f.Term}, f.Hints)
	v.Me = f.View.You
	v.Leaving = f.Leaving
	v.signposts = f.Signposts
	v.dismissed = f.Dismissed
	v.line = f.Mandates
	v.silence = f.Silence
	v.grace = f.Grace
	v.insists = f.Insists
	if f.Founder != nil {
		v.founder = r.viewOf(*f.Founder)
	}
	for _, n := range f.Newcomers {
		v.newcomers[n.Home] = n.Left
	}
	v.absorb(f.View, source{own: true})
	v.keepAllUnmerged(f.Unmerged)
	v.rebuildOverlay()
	v.learnAddrs(f.View.Presence, 0, true)
	return v
}

func (r *Roster) path() string { return filepath.Join(r.cfg.StateDir, "circle") }

func (v *View) file() file {
	f := file{
		Circle: v.Circle, View: v.whole(), Hints: v.hints, Leaving: v.Leaving, Signposts: v.signposts,
		Root: v.trust.Root, Term: v.trust.Term, Dismissed: v.dismissed,
		Mandates: v.line, Unmerged: v.unmergedRecords(), Silence: v.silence, Grace: v.grace, Insists: v.insists,
	}
	if v.founder != nil {
		f.Founder = new(v.founder.file())
	}
	for _, id := range slices.Sorted(maps.Keys(v.newcomers)) {
		f.Newcomers = append(f.Newcomers, newcomer{id, v.newcomers[id]})
	}
	return f
}

// saveMode says whether a change must reach the file at once. The file is on the
// router's flash, so changes that other homes can cause at will are throttled.
type saveMode bool

const (
	saveNow       saveMode = true
	saveThrottled saveMode = false

	throttleBurst = 64
	throttleEvery = 5 * time.Minute
)

func (r *Roster) update(edit func(*View) error) error { return r.change(saveNow, edit) }

// change edits a copy of the view. If the file cannot be written, or must wait for a
// later call, the change still holds in memory.
func (r *Roster) change(mode saveMode, edit func(*View) error) (err error) {
	r.write.Lock()
	defer r.write.Unlock()
	earlier := r.View()
	v := earlier.clone()
	if err := edit(v); err != nil {
		return err
	}
	v.rebuildOverlay()
	v.noteNewcomers(earlier)
	switched := v.term() != earlier.term()
	if switched {
		mode = saveNow
	}
	f := v.file()
	encoded := wire.Encode(f)
	changed := !bytes.Equal(encoded, r.latest)
	if changed {
		r.flaps.changedAt = time.Now()
	}
	if r.shouldSave(mode, encoded, v.Heartbeat()) {
		err = r.save(f, encoded)
	}
	if changed {
		r.latest = encoded
		r.view.Store(v)
		if switched {
			r.noteSwitch(v)
		}
		r.changed.Fire()
	}
	return err
}

func (r *Roster) shouldSave(mode saveMode, encoded []byte, heartbeat time.Duration) bool {
	switch {
	case bytes.Equal(encoded, r.saved):
		return false
	case mode == saveNow:
		return true
	case r.flaps.isFlap(encoded, settleBeats*heartbeat):
		return false
	}
	return r.flash.Allow()
}

func (r *Roster) save(f file, encoded []byte) error {
	if err := wire.Save(r.path(), f.version(), f); err != nil {
		return err
	}
	r.flaps.noteOverwritten(r.saved)
	r.saved = encoded
	return nil
}

// flush saves a change that has had to wait.
func (r *Roster) flush() {
	if err := r.update(func(*View) error { return nil }); err != nil {
		r.cfg.Log.Warn().Err(err).Msg("saving the circle's records")
	}
}

const (
	// settleBeats is how long a return to earlier contents must last to be saved.
	settleBeats      = 10
	rememberedStates = 8
)

// flapFilter keeps a home whose address goes back and forth from costing a write
// each time. Two copies of a gateway do that, and so does a line with two routes.
type flapFilter struct {
	overwritten [][sha256.Size]byte // what the file has had lately
	changedAt   time.Time           // when the view last changed
}

func (f *flapFilter) noteOverwritten(encoded []byte) {
	f.overwritten = append(f.overwritten[max(0, len(f.overwritten)-rememberedStates+1):], sha256.Sum256(encoded))
}

func (f *flapFilter) isFlap(encoded []byte, settle time.Duration) bool {
	return time.Since(f.changedAt) < settle && slices.Contains(f.overwritten, sha256.Sum256(encoded))
}
