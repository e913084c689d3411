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

// weight says whether a change must reach the file at once. The file is on the
// router's flash, and other homes can make hearsay without end.
type weight bool

const (
	weighty weight = true
	hearsay weight = false

	hearsayBurst = 64
	hearsayEvery = 5 * time.Minute
)

func (r *Roster) update(edit func(*View) error) error { return r.change(weighty, edit) }

// change edits a copy of the view. If the file cannot be written, or must wait for a
// later call, the change still holds in memory.
func (r *Roster) change(w weight, edit func(*View) error) (err error) {
	r.write.Lock()
	defer r.write.Unlock()
	v := r.View().clone()
	if err := edit(v); err != nil {
		return err
	}
	f := v.file()
	encoded := wire.Encode(f)
	if !bytes.Equal(encoded, r.saved) && (w == weighty || r.flash.Allow()) {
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
