package coordinator

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// edit is a change to the circle that is not stored yet.
type edit struct {
	c      *Coordinator
	writes []Write
}

// storeTimeout is how long a change may take, with all its tries.
const storeTimeout = 20 * time.Second

// change lets plan read the state and gather an edit, stores that, and only
// then lets it take effect. Nobody is ever told of a record that could be lost.
//
// If another coordinator has changed one of the edit's keys, plan runs again on
// the newer state. A refusal too is given only if the keys it guards are current.
func (c *Coordinator) change(outer context.Context, plan func(*edit) error) error {
	c.write.Lock()
	defer c.write.Unlock()
	// A caller that hangs up must not leave it in doubt whether the store works.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(outer), storeTimeout)
	defer cancel()
	for outer.Err() == nil {
		e := &edit{c: c}
		c.mu.Lock()
		seen := c.revision
		fault := c.storeFault
		refusal := plan(e)
		c.mu.Unlock()
		if refusal != nil {
			e.writes = slices.DeleteFunc(e.writes, func(w Write) bool { return !w.Guard })
		}
		if len(e.writes) == 0 {
			return refusal
		}
		// Fail fast, or each caller that queues for the lock would wait out its own
		// time-out. probe notices when the store is back.
		if fault != nil && c.shared() {
			return storeError(fault)
		}
		at, err := c.cfg.Store.Commit(ctx, seen, e.writes)
		if errors.Is(err, ErrConflict) {
			c.conflicts.Add(1)
			if err = c.awaitRevision(ctx, seen+1, nil); err == nil {
				continue
			}
		} else if err == nil && at != seen {
			c.commits.Add(1)
			err = c.awaitRevision(ctx, at, e.writes)
		}
		c.noteStore(err)
		if err != nil {
			return storeError(err)
		}
		return refusal
	}
	return outer.Err()
}

func storeError(err error) error {
	return wire.Unavailable.Errorf("the coordinator cannot write to its store: %v", err)
}

// store adds a write, in place of any other of its key.
func (e *edit) store(w Write) {
	e.writes = append(slices.DeleteFunc(e.writes, func(other Write) bool { return other.Key == w.Key }), w)
}

// guard makes the edit depend on a key that it need not write.
func (e *edit) guard(key string) {
	if e.c.shared() && !slices.ContainsFunc(e.writes, func(w Write) bool { return w.Key == key }) {
		e.writes = append(e.writes, Write{Key: key, Guard: true})
	}
}

// putEntry leaves out a record that would not load again, such as the next version of
// one that a leaked key has put at the highest. A new term mends that.
func (e *edit) putEntry(entry circle.Entry) {
	if _, err := entry.Signed.Read(); err != nil {
		e.c.cfg.Log.Error().Uint64("record", uint64(entry.ID())).Msg("a record cannot be changed any more; the circle's key may have leaked")
		return
	}
	e.store(write(numbered(recordKey, uint64(entry.ID())), entry.Signed))
}

// put signs the next version of a record, unless that would be the same.
func (e *edit) put(r circle.Record) {
	old := e.c.current(r)
	r.Version = old.Version
	r.Term = e.c.cfg.Keys.Term
	if old.Version == 0 || !bytes.Equal(wire.Encode(r), wire.Encode(old.Record)) {
		r.Version++
		e.putEntry(circle.Sign(e.c.cfg.Keys.Signer, r))
	}
}

func (e *edit) putCharter(charter circle.Charter) { e.put(circle.Record{Charter: &charter}) }
func (e *edit) putMember(member circle.Member)    { e.put(circle.Record{Member: &member}) }
func (e *edit) putGroup(group circle.Group)       { e.put(circle.Record{Group: &group}) }

// commitSize is where a batch of writes ends. It is a quarter of what etcd takes.
const commitSize = 32
