package coordinator

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// The kinds of value in the store, each the start of its keys.
const (
	recordKey     = "record/"
	historyKey    = "history/"
	invitationKey = "invitation/"
	livenessKey   = "liveness"
	outdatedKey   = "outdated"
)

// Reserved begins the keys that a coordinator leaves to whoever runs it.
const Reserved = "about/"

// Outdated marks a store that was filled from a backup. No home joins until the
// members have had time to bring it up to date, or it might get another's number.
func Outdated() Write { return write(outdatedKey, true) }

const storeVersion = 1

func write[T any](key string, value T) Write {
	return Write{Key: key, Value: wire.Frame(storeVersion, wire.Encode(value))}
}

func numbered(prefix string, id uint64) string { return fmt.Sprintf("%s%016x", prefix, id) }

// loadLocked takes one value from the store. It passes over kinds that it does not know.
func (c *Coordinator) loadLocked(key string, frame []byte) error {
	if key == outdatedKey {
		c.outdated = frame != nil
	}
	if frame == nil {
		delete(c.invitations.byKey, key)
		return nil
	}
	body, err := wire.Unframe(storeVersion, frame)
	switch {
	case strings.HasPrefix(key, Reserved):
		return nil
	case err != nil:
	case strings.HasPrefix(key, recordKey):
		err = c.loadRecordLocked(body)
	case strings.HasPrefix(key, historyKey):
		err = c.loadHistoryLocked(key[len(historyKey):], body)
	case strings.HasPrefix(key, invitationKey) && len(key) == len(invitationKey)+2*sha256.Size:
		c.invitations.byKey[key], err = wire.Decode[invitation](body)
	case key == livenessKey:
		c.presence.liveness, err = wire.Decode[model.Liveness](body)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return nil
}

func (c *Coordinator) loadRecordLocked(body []byte) error {
	signed, err := wire.Decode[circle.Signed](body)
	if err != nil {
		return err
	}
	entry, err := c.trustLocked().Open(signed)
	switch {
	case err != nil:
		return err
	case circle.Outranks(entry.Term, c.cfg.Keys.Term):
		return errOldKey
	case entry.Supersedes(c.current(entry.Record).Record):
		c.apply(entry)
	}
	return nil
}

func (c *Coordinator) loadHistoryLocked(number string, body []byte) error {
	id, err := strconv.ParseUint(number, 16, 32)
	if err != nil {
		return err
	}
	h := c.home(model.HomeID(id))
	h.saved, err = wire.Decode[history](body)
	// Of a home that is not heard here, its master may know better.
	if !h.online {
		counted := h.history.counted
		h.history = h.saved
		h.history.counted = counted
	}
	return err
}
