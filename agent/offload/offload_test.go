package offload

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/household"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/lan"
)

var desktop, laptop = identity.Key{2}, identity.Key{4}

type rig struct {
	*Offloader
	t *testing.T
}

func newRig(t *testing.T) rig {
	t.Parallel()
	r := rig{t: t}
	b, err := buffer.Open(buffer.Config{Dir: t.TempDir(), Size: buffer.MinSize})
	r.must(err)
	t.Cleanup(func() { r.must(b.Close()) })
	home, err := household.Open(t.TempDir(), identity.Key{})
	r.must(err)
	r.Offloader, err = New(b, home, func() time.Duration { return time.Hour }, zerolog.Nop())
	r.must(err)
	r.touch(buffer.DeviceOf(desktop))
	r.touch(buffer.DeviceOf(laptop))
	return r
}

func (r rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// arrive has the gateway take a block of another home's.
func (r rig) arrive(number byte, size int) block.Header {
	r.t.Helper()
	owner, gateway := identity.Secret{1}, identity.Seed{2}.Signer()
	content := bytes.Repeat([]byte{number}, size)
	label := block.Label{Vault: "theirs", Name: archive.NameOf(archive.Data, content), Size: int64(size)}
	source := block.NewSource(owner.SealKey(), block.ArchiveID{number}, label)
	descriptor, err := source.Describe(bytes.NewReader(content), owner.Warrant(gateway.Key(), 1), 2, 1, 1)
	r.must(err)
	descriptor.Sign(gateway)
	h := block.Header{Descriptor: descriptor}
	room, err := r.buffer.Reserve(r.t.Context(), buffer.Need{Use: buffer.Incoming, Size: block.FileSize(h.Layout)})
	r.must(err)
	defer room.Release()
	part, err := r.buffer.OpenPart(room, h)
	r.must(err)
	defer part.Close()
	r.must(errors.Join(part.Finish(h.Layout.Block(source.Padded(bytes.NewReader(content)), 0, 0)), part.HoldLive(room)))
	return h
}

func (r rig) stored(device identity.Key, h block.Header) {
	r.t.Helper()
	r.must(r.Report(device, lan.HoldReport{Stored: [][]byte{h.Bytes()}}))
}

func (r rig) work(device identity.Key, offer int64) lan.HoldWork {
	r.t.Helper()
	work, err := r.findWork(buffer.DeviceOf(device), lan.HoldPoll{Size: offer, Free: 1 << 30})
	r.must(err)
	return work
}

func (r rig) expect(what string, got []block.ID, want ...block.ID) {
	r.t.Helper()
	if !slices.Equal(got, want) {
		r.t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestADeviceTakesWhatFitsAndNoOtherTakesTheSame(t *testing.T) {
	r := newRig(t)
	large, small := r.arrive(1, 100_000), r.arrive(2, 1000)
	r.expect("the laptop takes", r.work(laptop, 50_000).Take, small.ID())
	r.expect("the desktop takes", r.work(desktop, 1<<30).Take, large.ID())
}

func TestADeviceThatOffersLessGivesBackOnlyTheExcess(t *testing.T) {
	r := newRig(t)
	first, second := r.arrive(1, 100_000), r.arrive(2, 100_000)
	r.stored(desktop, first)
	r.stored(desktop, second)
	r.expect("it returns", r.work(desktop, 150_000).Return, first.ID())
}

func TestASurplusCopyIsDroppedUnlessItHasBecomeTheOnlyOne(t *testing.T) {
	r := newRig(t)
	doubled, lostMeanwhile := r.arrive(1, 1000), r.arrive(2, 1000)
	for _, h := range []block.Header{doubled, lostMeanwhile} {
		r.stored(laptop, h)
		r.stored(desktop, h)
	}
	r.must(r.buffer.UpdateBlocks(func(k *buffer.Block) { k.Use = buffer.Absent }, lostMeanwhile.ID()))
	r.must(r.Report(desktop, lan.HoldReport{Gone: []block.ID{lostMeanwhile.ID()}}))
	r.expect("the laptop drops", r.takeSurplus(buffer.DeviceOf(laptop)), doubled.ID())
}

func TestAnInventoryCorrectsTheIndex(t *testing.T) {
	r := newRig(t)
	agreed, gone, doubled := r.arrive(1, 1000), r.arrive(2, 1000), r.arrive(3, 1000)
	unknown := block.ID{Shelf: agreed.ID().Shelf, Archive: block.ArchiveID{4}}
	r.stored(desktop, agreed)
	r.stored(desktop, gone)
	diff, err := r.Compare(desktop, lan.Inventory{Blocks: []block.ID{agreed.ID(), doubled.ID(), unknown}, Last: true})
	r.must(err)
	r.expect("doubled", diff.Doubled, doubled.ID())
	r.expect("unknown", diff.Unknown, unknown)
	if k, err := r.buffer.Block(gone.ID()); err != nil || k.Device != 0 || k.Use != buffer.Kept {
		t.Errorf("the block that the device lacks is %+v (%v)", k, err)
	}
}

func TestBlocksOfADeviceThatIsNotPairedAreGivenUp(t *testing.T) {
	r := newRig(t)
	r.stored(desktop, r.arrive(1, 1000))
	r.must(r.reviewDevices())
	if devices := r.buffer.Devices(); len(devices) != 0 {
		t.Errorf("the index still counts on %v", devices)
	}
}
