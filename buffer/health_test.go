package buffer

import (
	"bytes"
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
)

// unreadableDisk fails every read.
type unreadableDisk struct{ *watchedDisk }

func (unreadableDisk) CheckRead(*os.File, int64, int) error { return syscall.EIO }

func TestADeadDiskIsToldFromALostFile(t *testing.T) {
	d, r := watchDisk(t), newRig(t)
	id, err := r.hold(Kept, 4096)
	r.must(err)
	isHeld := func() bool {
		k, err := r.Block(id)
		r.must(err)
		return k.Held()
	}

	fault.Install(unreadableDisk{d})
	d.fails = func(string) bool { return true }
	if err := r.RetryDisk(); err != nil {
		t.Errorf("a disk that has given no error was woken: %v", err)
	}
	if err := r.CheckBlock(id); !errors.Is(err, syscall.EIO) || !isHeld() {
		t.Errorf("on a dead disk the check gives %v, and held is %t", err, isHeld())
	}
	for range 2 {
		if err := r.RetryDisk(); !errors.Is(err, syscall.EIO) {
			t.Errorf("trying a dead disk again gives %v", err)
		}
	}

	d.fails = func(string) bool { return false }
	r.must(r.CheckBlock(id))
	if err := r.RetryDisk(); err != nil || isHeld() {
		t.Errorf("with one bad file the disk gives %v, and held is %t", err, isHeld())
	}
}

func TestAFailedWriteCastsDoubtOnTheDisk(t *testing.T) {
	for name, write := range map[string]func(*rig) error{
		"an archive": func(r *rig) error {
			content := r.content(1000)
			room, err := r.Reserve(t.Context(), Need{Use: Outgoing, Size: ArchiveRoom(1000)})
			r.must(err)
			defer room.Release()
			draft, err := r.NewDraft()
			r.must(err)
			defer draft.Discard()
			_, err = draft.ReadFrom(bytes.NewReader(content))
			r.must(err)
			name := archive.NameOf(archive.Data, content)
			return draft.Admit(room, block.IDOf(home.SealKey(), "laptop", name), "laptop", name)
		},
		"a block": func(r *rig) error {
			h, content := r.coded(4096)
			room, err := r.Reserve(t.Context(), Need{Use: Kept, Size: block.FileSize(h.Layout)})
			r.must(err)
			defer room.Release()
			part, err := r.OpenPart(room, h)
			r.must(err)
			defer part.Close()
			r.must(part.Finish(bytes.NewReader(content)))
			return part.hold(room, func(*Block) {})
		},
	} {
		t.Run(name, func(t *testing.T) {
			d, r := watchDisk(t), newRig(t)
			d.fails = func(string) bool { return true }
			if err := write(r); !errors.Is(err, syscall.EIO) {
				t.Fatalf("the write gives %v", err)
			}
			if err := r.RetryDisk(); !errors.Is(err, syscall.EIO) {
				t.Errorf("trying the disk again gives %v", err)
			}
			d.fails = func(string) bool { return false }
			r.must(r.RetryDisk())
		})
	}
}
