package depot

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
)

// Coordinators share their count of the blocks through one object in the depot, so
// that they report the same figures and hold a home to one quota. Once a heartbeat
// each reads it, adds its own changes and writes it back. If two do so at the same
// instant one's changes are lost, until the next survey replaces the whole count.

type usage struct{ blocks, bytes int64 }

type usageByHome map[model.HomeID]usage

func (u usageByHome) add(owner model.HomeID, change usage) {
	u[owner] = usage{u[owner].blocks + change.blocks, u[owner].bytes + change.bytes}
}

// apply adds a change to a count, which never falls below zero.
func (u usageByHome) apply(owner model.HomeID, change usage) {
	u.add(owner, change)
	u[owner] = usage{max(0, u[owner].blocks), max(0, u[owner].bytes)}
}

// usageRow is one home in the stored count. The rows are big-endian, in order of home.
type usageRow struct {
	Home          model.HomeID
	Blocks, Bytes int64
}

const maxUsageObject = 32 << 20 // over a million homes

func (u usageByHome) encode() []byte {
	var rows []byte
	for _, home := range slices.Sorted(maps.Keys(u)) {
		rows, _ = binary.Append(rows, binary.BigEndian, usageRow{home, u[home].blocks, u[home].bytes}) // its size is fixed
	}
	return wire.Frame(formatVersion, rows)
}

func decodeUsage(frame []byte) (usageByHome, error) {
	rows, err := wire.Unframe(formatVersion, frame)
	if err != nil {
		return nil, err
	}
	u := usageByHome{}
	for len(rows) > 0 {
		var row usageRow
		n, err := binary.Decode(rows, binary.BigEndian, &row)
		if err != nil {
			return nil, wire.ErrDamaged
		}
		u.apply(row.Home, usage{row.Blocks, row.Bytes})
		rows = rows[n:]
	}
	return u, nil
}

// count notes that this coordinator has added or removed blocks.
func (d *Depot) count(owner model.HomeID, blocks, bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.usage.apply(owner, usage{blocks, bytes})
	d.unpublished.add(owner, usage{blocks, bytes})
}

// syncUsage takes in the shared count, and publishes this coordinator's changes.
func (d *Depot) syncUsage(ctx context.Context) error {
	d.publishing.Lock()
	defer d.publishing.Unlock()
	var shared usageByHome
	frame, err := readAll(ctx, d.storage, usageName, maxUsageObject)
	if err == nil {
		shared, err = decodeUsage(frame)
	}
	lost := errors.Is(err, fs.ErrNotExist) || errors.Is(err, wire.ErrDamaged)
	if err != nil && !lost {
		return err
	}
	testWriting := d.writeFaultIsOld()

	d.mu.Lock()
	if lost && !d.surveyed {
		d.mu.Unlock()
		return nil // the first survey writes it
	}
	changes := d.unpublished
	d.unpublished = usageByHome{}
	if !lost {
		for owner, change := range changes {
			shared.apply(owner, change)
		}
		d.usage = shared
	}
	frame = d.usage.encode()
	d.mu.Unlock()

	if !lost && len(changes) == 0 && !testWriting {
		return nil
	}
	if err = d.saveUsage(ctx, frame); err != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		for owner, change := range changes {
			d.unpublished.add(owner, change)
		}
	}
	return err
}

// replaceUsage publishes the result of a survey.
func (d *Depot) replaceUsage(ctx context.Context, counted usageByHome) error {
	d.publishing.Lock()
	defer d.publishing.Unlock()
	d.mu.Lock()
	d.usage = counted
	d.unpublished = usageByHome{}
	d.surveyed = true
	frame := counted.encode()
	d.mu.Unlock()
	return d.saveUsage(ctx, frame)
}

func (d *Depot) saveUsage(ctx context.Context, frame []byte) error {
	err := d.storage.Put(ctx, usageName, bytes.NewReader(frame), int64(len(frame)))
	d.noteSmallWrite(ctx, err)
	return err
}
