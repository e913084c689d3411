package coordinator

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// edit is a change to the circle that is not stored yet.
type edit struct {
	c       *Coordinator
	writes  []Write
	entries []circle.Entry
	effects []func()
}

// change lets plan read the state and gather an edit, stores that, and only
// then lets it take effect. Nobody is ever told of a record that could be lost.
func (c *Coordinator) change(ctx context.Context, plan func(*edit) error) error {
	c.write.Lock()
	defer c.write.Unlock()
	e := &edit{c: c}
	c.mu.Lock()
	err := plan(e)
	c.mu.Unlock()
	if err != nil || len(e.writes) == 0 {
		return err
	}
	if err := c.cfg.Store.Commit(ctx, e.writes); err != nil {
		return wire.Unavailable.Errorf("the coordinator cannot write to its store: %v", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, entry := range e.entries {
		c.apply(entry)
	}
	for _, effect := range e.effects {
		effect()
	}
	return nil
}

// store adds a write, and what follows in memory once it is durable.
func (e *edit) store(w Write, effect func()) {
	e.writes, e.effects = append(e.writes, w), append(e.effects, effect)
}

func (e *edit) putEntry(entry circle.Entry) {
	e.writes = append(e.writes, write(numbered(recordKey, uint64(entry.ID())), entry.Signed))
	e.entries = append(e.entries, entry)
}

// put signs the next version of a record, unless that would be the same.
func (e *edit) put(r circle.Record) {
	old := e.c.current(r)
	if r.Version = old.Version; old.Version == 0 || !bytes.Equal(wire.Encode(r), wire.Encode(old.Record)) {
		r.Version++
		e.putEntry(circle.Sign(e.c.cfg.Circle, r))
	}
}

func (e *edit) putCharter(charter circle.Charter) { e.put(circle.Record{Charter: &charter}) }
func (e *edit) putMember(member circle.Member)    { e.put(circle.Record{Member: &member}) }
func (e *edit) putGroup(group circle.Group)       { e.put(circle.Record{Group: &group}) }

// commitSize is the most writes in one commit, whatever the store.
const commitSize = 32

// restore takes back records that this circle once signed, where they are newer
// than the store's.
func (c *Coordinator) restore(ctx context.Context, records []circle.Signed) error {
	for batch := range slices.Chunk(records, commitSize) {
		newest := map[circle.RecordID]circle.Entry{}
		for _, signed := range batch {
			entry, err := signed.Open(c.cfg.Circle.Key())
			if err != nil {
				return wire.Invalid.Errorf("%v", err)
			}
			if entry.Version > newest[entry.ID()].Version {
				newest[entry.ID()] = entry
			}
		}
		err := c.change(ctx, func(e *edit) error {
			for _, entry := range newest {
				if entry.Version > c.current(entry.Record).Version {
					e.putEntry(entry)
				}
			}
			return nil
		})
		if err != nil {
			return fmt.Errorf("restoring the circle's records: %w", err)
		}
	}
	return nil
}
