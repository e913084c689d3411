package depot

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/depot"
)

// The trash counts the time for which some coordinator has run, in an object of
// the depot. No date enters it. Each coordinator reads the count, waits a step, and
// raises it to what it read plus that step, so ten of them are no faster than one.

// marker says that a block is in the trash.
type marker struct {
	// Due is the count at which the block ends.
	Due  time.Duration `cbor:"1,keyasint"`
	Size int64         `cbor:"2,keyasint,omitempty"`
}

func load[T any](ctx context.Context, storage Storage, name string) (value T, err error) {
	data, err := readAll(ctx, storage, name, 4096)
	if err == nil {
		data, err = wire.Unframe(formatVersion, data)
	}
	if err != nil {
		return value, err
	}
	return wire.Decode[T](data)
}

func save[T any](ctx context.Context, storage Storage, name string, value T) error {
	frame := wire.Frame(formatVersion, wire.Encode(value))
	return storage.Put(ctx, name, bytes.NewReader(frame), int64(len(frame)))
}

// now returns the count. One that is lost starts again, which only delays.
func (d *Depot) now(ctx context.Context) (time.Duration, error) {
	now, err := load[time.Duration](ctx, d.storage, clockName)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	return now, err
}

// trash makes a block end after so long. The count may be about to rise a step.
func (d *Depot) trash(ctx context.Context, id block.ID, now, after time.Duration) error {
	if marked, err := d.storage.Size(ctx, nameOf(trashFolder, id)); marked > 0 || err != nil {
		return err
	}
	size, err := d.storage.Size(ctx, nameOf(blocksFolder, id))
	if size == 0 || err != nil {
		return err
	}
	return save(ctx, d.storage, nameOf(trashFolder, id), marker{now + d.step() + after, size})
}

func (d *Depot) mark(ctx context.Context, caller circle.Member, m depot.Mark) (wire.None, error) {
	if len(m.Blocks) > depot.PageSize {
		return wire.None{}, wire.TooLarge.Errorf("one call may name %d blocks", depot.PageSize)
	}
	if err := owns(caller, m.Blocks...); err != nil {
		return wire.None{}, err
	}
	now, err := d.now(ctx)
	if err != nil {
		return wire.None{}, d.noteStorage(ctx, err)
	}
	d.marking.RLock()
	defer d.marking.RUnlock()
	var all errgroup.Group
	all.SetLimit(8)
	for _, id := range m.Blocks {
		all.Go(func() error {
			if m.Trash {
				return d.trash(ctx, id, now, time.Duration(d.KeepDeleted))
			}
			return d.storage.Delete(ctx, nameOf(trashFolder, id))
		})
	}
	return wire.None{}, d.noteStorage(ctx, all.Wait())
}

// Run keeps the clock, empties the trash and counts the blocks until ctx ends.
func (d *Depot) Run(ctx context.Context) {
	var loops errgroup.Group
	heartbeat := d.circle.Charter().Heartbeat
	repeat := func(job activity, every time.Duration, do func(context.Context) error) {
		loops.Go(func() error {
			for rest := time.Duration(0); wake.Wait(ctx, rest); {
				began := time.Now()
				err := d.note(ctx, job, do(ctx))
				// However large the depot, listing it gets a tenth of the time at most.
				rest = max(every, 9*time.Since(began))
				if err != nil {
					rest = min(rest, d.step(), max(heartbeat, 9*time.Since(began)))
				}
			}
			return nil
		})
	}
	repeat(sweeping, 4*d.step(), d.sweep)
	repeat(surveying, 16*d.step(), d.survey)
	repeat(syncing, heartbeat, d.syncUsage)
	for ctx.Err() == nil {
		_ = d.noteStorage(ctx, d.tick(ctx))
	}
	_ = loops.Wait()
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	_ = d.syncUsage(last) // or else the next survey counts those changes
}

// tick waits a step, and counts it. The count never leaps back up to a reading from
// before its loss: what was deleted in between would be due at once.
func (d *Depot) tick(ctx context.Context) error {
	before, first := d.now(ctx)
	if !wake.Wait(ctx, d.step()) {
		return nil
	}
	now, err := d.now(ctx)
	switch {
	case errors.Is(first, wire.ErrDamaged) && errors.Is(err, wire.ErrDamaged):
		return d.storage.Delete(ctx, clockName)
	case first != nil || err != nil || now < before || now >= before+d.step():
		return cmp.Or(first, err)
	}
	err = save(ctx, d.storage, clockName, before+d.step())
	d.noteSmallWrite(ctx, err)
	return err
}

// sweep ends the blocks that are due.
func (d *Depot) sweep(ctx context.Context) error {
	now, err := d.now(ctx)
	if err != nil {
		return err
	}
	for object, err := range d.storage.List(ctx, trashFolder, "") {
		if id, ok := idOf(trashFolder, object.Name); err == nil && ok {
			err = d.deleteIfDue(ctx, id, now)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *Depot) deleteIfDue(ctx context.Context, id block.ID, now time.Duration) error {
	d.marking.Lock()
	defer d.marking.Unlock()
	m, err := load[marker](ctx, d.storage, nameOf(trashFolder, id))
	switch {
	case errors.Is(err, wire.ErrDamaged):
		return d.storage.Delete(ctx, nameOf(trashFolder, id)) // its owner will ask for the deletion again
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case m.Due > now:
		return nil
	}
	if err := d.storage.Delete(ctx, nameOf(blocksFolder, id)); err != nil {
		return err
	}
	d.count(id.Shelf.Group.Owner(), -1, -m.Size)
	return d.storage.Delete(ctx, nameOf(trashFolder, id))
}

// survey counts each home's blocks. Those of a home that is out of the circle get
// as long as its holders give them: gone-after, and the trash's time after that.
func (d *Depot) survey(ctx context.Context) error {
	counted := usageByHome{}
	for object, err := range d.storage.List(ctx, blocksFolder, "") {
		id, ok := idOf(blocksFolder, object.Name)
		if err != nil {
			return err
		} else if !ok {
			continue
		}
		owner := id.Shelf.Group.Owner()
		counted.add(owner, usage{1, object.Size})
		if m, known := d.circle.Member(owner); known && m.Standing == model.Removed {
			now, err := d.now(ctx)
			if err == nil {
				err = d.trash(ctx, id, now, d.circle.Charter().GoneAfter+time.Duration(d.KeepDeleted))
			}
			if err != nil {
				return err
			}
		}
	}
	return d.replaceUsage(ctx, counted)
}
