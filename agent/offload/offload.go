// Package offload moves held blocks between a gateway and the devices that
// offer it space. Devices sleep and roam, so they make every call; the gateway
// only answers with work.
//
// # Flow
//
// A device calls Poll, which waits on the buffer's Changed until a list has work for it.
// To take a block the device calls Give and then Report; to return one, TakeBack. If its
// digest differs from the index's, it sends its inventory to Compare. Run, the only
// loop, gives up the blocks of devices that are gone.
//
// # Lock order
//
// Offloader.mu may be held while reading the buffer's totals, which are in memory. It is
// never held while the disk works.
package offload

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/household"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/lan"
)

const (
	// longPoll is how long a device's call waits for work.
	longPoll = 20 * time.Second
	// awakeAfterCall is how long a device counts as awake after it was given work.
	awakeAfterCall = 30 * time.Second
	// batch is small, so that a request for a block never waits behind much.
	batch = 8
)

// Offloader is the gateway's lan.Offloader.
type Offloader struct {
	buffer    *buffer.Buffer
	household *household.Household
	goneAfter func() time.Duration
	log       zerolog.Logger

	mu      sync.Mutex
	devices map[buffer.DeviceID]*device
}

// device is what is known of a holding device beyond its blocks.
type device struct {
	deviceRecord
	saved deviceRecord // what the index has
	// free is the room on its disk at its last call, or -1, and usedThen what it held.
	free, usedThen int64
	polls          int
	awakeUntil     time.Time
	taking         []block.ID
	// surplus blocks are on the device, but no longer counted as there.
	surplus dropList
	// forged blocks are on the device, but their owner did not sign them.
	forged dropList
}

// dropList is blocks for a device to delete. Those beyond a call's worth are left
// for its next inventory to find.
type dropList []block.ID

func (d *dropList) add(id block.ID) {
	if len(*d) < 1024 {
		*d = append(*d, id)
	}
}

// New returns an offloader. goneAfter is the absence after which a device's
// blocks count as lost.
func New(b *buffer.Buffer, h *household.Household, goneAfter func() time.Duration, log zerolog.Logger) (*Offloader, error) {
	o := &Offloader{buffer: b, household: h, goneAfter: goneAfter, log: log, devices: map[buffer.DeviceID]*device{}}
	return o, o.loadDevices()
}

func (o *Offloader) deviceLocked(id buffer.DeviceID) *device {
	d := o.devices[id]
	if d == nil {
		d = &device{deviceRecord: deviceRecord{Seen: o.buffer.Now()}, free: -1}
		o.devices[id] = d
	}
	return d
}

func (o *Offloader) edit(id buffer.DeviceID, change func(*device)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change(o.deviceLocked(id))
}

// Poll takes a device's offer and answers with its next work.
func (o *Offloader) Poll(ctx context.Context, key identity.Key, poll lan.HoldPoll) (work lan.HoldWork, err error) {
	id := buffer.DeviceOf(key)
	if err := o.household.SetOffer(key, max(0, poll.Size)); err != nil {
		return work, err
	}
	agreed := poll.Digest == o.buffer.Devices()[id].Digest
	if err := o.noteCall(id, poll.Free, agreed); err != nil || !poll.Wait {
		return work, err
	}
	o.edit(id, func(d *device) {
		d.polls++
		d.taking = nil
	})
	defer o.edit(id, func(d *device) {
		d.polls--
		if ctx.Err() == nil {
			d.awakeUntil = time.Now().Add(awakeAfterCall)
		} else {
			d.awakeUntil = time.Time{}
		}
	})
	work.Drop = o.takeSurplus(id)
	if len(work.Drop) > 0 || !agreed {
		work.Inventory = len(work.Drop) == 0
		return work, nil
	}
	for deadline := time.Now().Add(longPoll); ; {
		changed := o.buffer.Changed()
		work, err = o.findWork(id, poll)
		if err != nil || !work.IsEmpty() {
			return work, err
		}
		if time.Until(deadline) <= 0 || !wake.Wait(ctx, time.Until(deadline), changed) {
			return work, nil
		}
	}
}

func (o *Offloader) takeSurplus(id buffer.DeviceID) []block.ID {
	var surplus, forged dropList
	o.edit(id, func(d *device) {
		surplus, d.surplus = d.surplus, nil
		forged, d.forged = d.forged, nil
	})
	// Since then the other copy may have been lost, or the device given a new one.
	return slices.DeleteFunc(slices.Concat(surplus, forged), func(drop block.ID) bool {
		k, err := o.buffer.Block(drop)
		countedThere := k.Device == id
		onlyCopy := !k.Held() && !slices.Contains(forged, drop)
		return err != nil || countedThere || onlyCopy
	})
}

func (o *Offloader) findWork(id buffer.DeviceID, poll lan.HoldPoll) (work lan.HoldWork, err error) {
	collect := func(into *[]block.ID, most int, wants func(buffer.Block) bool) func(buffer.Block) error {
		return func(k buffer.Block) error {
			if k.Device == id && wants(k) {
				*into = append(*into, k.ID)
			}
			if len(*into) >= most {
				return buffer.ErrStop
			}
			return nil
		}
	}
	used := o.buffer.Devices()[id].Bytes
	returns := o.newReturnPlan()
	err = errors.Join(
		o.buffer.EachBlockIn(buffer.AskedBlocks, collect(&work.Return, batch, returns.admits)),
		o.buffer.EachBlockIn(buffer.PinnedBlocks, collect(&work.Return, batch, o.canKeep)),
		o.buffer.EachBlockIn(buffer.DroppedBlocks, collect(&work.Drop, 256, func(buffer.Block) bool { return true })),
	)
	switch {
	case err != nil || !work.IsEmpty():
	case used > poll.Size:
		err = o.buffer.EachBlock(block.ID{}, collect(&work.Return, batch, func(k buffer.Block) bool {
			// A block that is asked for or pinned comes back for that, and goes later.
			if used <= poll.Size || k.Asked != 0 || k.Rescued || !o.fitsOnDisk(k) {
				return false
			}
			used -= k.Size
			return true
		}))
	default:
		work.Take, err = o.findMovable(id, min(poll.Size-used, poll.Free))
	}
	return work, err
}

func (o *Offloader) fitsOnDisk(k buffer.Block) bool {
	free, err := o.buffer.DiskFree()
	return err == nil && free >= k.Size
}

func (o *Offloader) canKeep(k buffer.Block) bool { return !k.Local() && o.fitsOnDisk(k) }

// returnPlan plans which asked-for blocks come back from their devices now.
type returnPlan struct {
	buffer  *buffer.Buffer
	usage   buffer.Usage
	planned int64
	busy    map[block.Shelf]bool
}

func (o *Offloader) newReturnPlan() *returnPlan {
	return &returnPlan{buffer: o.buffer, usage: o.buffer.Usage(), busy: map[block.Shelf]bool{}}
}

// admits gives restores a quarter of the buffer, and beyond that one block to
// each, so that a restore that is stuck cannot hold up another.
func (p *returnPlan) admits(k buffer.Block) bool {
	if k.Local() || !p.buffer.Admits(buffer.Serving, p.planned+k.Size) {
		return false
	}
	shelf := k.ID.Shelf
	overQuarter := p.usage.Serving+p.planned+k.Size > p.usage.Size/4
	shelfHasOne := p.busy[shelf] || p.buffer.Shelf(shelf).Serving > 0
	if overQuarter && shelfHasOne {
		return false
	}
	p.planned += k.Size
	p.busy[shelf] = true
	return true
}

func (o *Offloader) findMovable(id buffer.DeviceID, room int64) (ids []block.ID, err error) {
	tooBig := 0
	err = o.buffer.EachBlockIn(buffer.MovableBlocks, func(k buffer.Block) error {
		if k.Size > room {
			tooBig++
		} else if o.lease(id, k.ID) {
			ids = append(ids, k.ID)
			room -= k.Size
		}
		if max(len(ids), tooBig) >= batch {
			return buffer.ErrStop
		}
		return nil
	})
	return ids, err
}

// lease keeps two devices from taking the same block.
func (o *Offloader) lease(id buffer.DeviceID, wanted block.ID) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, d := range o.devices {
		if d.awake() && slices.Contains(d.taking, wanted) {
			return false
		}
	}
	o.devices[id].taking = append(o.devices[id].taking, wanted)
	return true
}

func (d *device) awake() bool { return d.polls > 0 || time.Now().Before(d.awakeUntil) }
