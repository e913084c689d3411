package roster

import (
	"bytes"
	"path/filepath"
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
}

const fileVersion = 1

func (r *Roster) path() string { return filepath.Join(r.cfg.StateDir, "circle") }

func (v *View) file() file {
	return file{v.Circle, v.whole(), v.hints, v.Leaving, v.signposts, v.trust.Root, v.trust.Term, v.dismissed}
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
	v := r.View().clone()
	if err := edit(v); err != nil {
		return err
	}
	f := v.file()
	encoded := wire.Encode(f)
	if !bytes.Equal(encoded, r.saved) && (mode == saveNow || r.flash.Allow()) {
		if err = wire.Save(r.path(), fileVersion, f); err == nil {
			r.saved = encoded
		}
	}
	if !bytes.Equal(encoded, r.latest) {
		r.latest = encoded
		r.view.Store(v)
		r.changed.Fire()
	}
	return err
}
