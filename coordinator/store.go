package coordinator

import (
	"context"
	"errors"
)

// Store is where coordinators keep their circle: a few small values per home.
// Package storetest holds every store to this contract.
type Store interface {
	// Load visits every value as it was at one revision, and returns that.
	Load(ctx context.Context, visit func(key string, value []byte) error) (Revision, error)
	// Commit makes all the writes durable, or none, and returns their revision.
	// If any of their keys was set after seen, it fails with ErrConflict. Writes
	// that change nothing return seen. After any other error they may or may not
	// have been made.
	Commit(ctx context.Context, seen Revision, writes []Write) (Revision, error)
	// Watch visits each commit after a revision, in order, until it fails. After
	// ErrBehind the caller must load again.
	Watch(ctx context.Context, after Revision, visit func(Revision, []Write) error) error
}

// Revision orders a store's commits. It means nothing once the store is closed.
type Revision int64

// Write sets a key, or with a nil value deletes it.
type Write struct {
	Key   string
	Value []byte
	// Guard leaves the key as it is: it only must not have changed.
	Guard bool
}

// The failures of a store that a coordinator tells apart.
var (
	ErrConflict = errors.New("another coordinator made a change first")
	ErrBehind   = errors.New("the store has forgotten the changes that were asked for")
	ErrRewound  = errors.New("the store has gone back in time, as after a restore; start the coordinator again")
)
