//go:build linux

package main

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// dice is a seeded source that goroutines may share.
type dice struct{ *rand.Rand }

type lockedSource struct {
	mu     sync.Mutex
	source rand.Source
}

func (l *lockedSource) Uint64() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.source.Uint64()
}

func newDice(seed uint64) dice { return dice{rand.New(&lockedSource{source: rand.NewPCG(seed, 0)})} }

// fork returns dice whose use leaves these as they are.
func (d dice) fork() dice { return newDice(d.Uint64()) }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

// between counts in nanoseconds, so no two waits end at the same instant. Whoever
// wakes from one therefore finds every other goroutine asleep.
func (d dice) between(least, most time.Duration) time.Duration {
	return least + time.Duration(d.Int64N(int64(most-least)))
}

func (d dice) sleep(least, most time.Duration) { time.Sleep(d.between(least, most)) }

func (d dice) bytes(size int) []byte {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{0: byte(d.Uint32()), 1: byte(d.Uint32()), 2: byte(d.Uint32()), 3: byte(d.Uint32()), 4: byte(d.Uint32())}).Read(content)
	return content
}

func pick[T any](d dice, among ...T) T { return among[d.IntN(len(among))] }

// within runs a job that has only so long.
func within(ctx context.Context, limit time.Duration, job func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return job(ctx)
}
