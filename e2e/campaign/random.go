//go:build linux

package main

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// random is a seeded source that goroutines may share.
type random struct{ *rand.Rand }

type lockedSource struct {
	mu     sync.Mutex
	source rand.Source
}

func (l *lockedSource) Uint64() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.source.Uint64()
}

func newRandom(seed uint64) random {
	return random{rand.New(&lockedSource{source: rand.NewPCG(seed, 0)})}
}

// fork returns an independent source, so that a goroutine's draws do not shift those of its parent.
func (r random) fork() random { return newRandom(r.Uint64()) }

func (r random) oneIn(n int) bool { return r.IntN(n) == 0 }

// between counts in nanoseconds, so no two waits end at the same instant. Whoever
// wakes from one therefore finds every other goroutine asleep.
func (r random) between(least, most time.Duration) time.Duration {
	return least + time.Duration(r.Int64N(int64(most-least)))
}

func (r random) sleep(least, most time.Duration) { time.Sleep(r.between(least, most)) }

func (r random) bytes(size int) []byte {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{0: byte(r.Uint32()), 1: byte(r.Uint32()), 2: byte(r.Uint32()), 3: byte(r.Uint32()), 4: byte(r.Uint32())}).Read(content)
	return content
}

func pick[T any](r random, among ...T) T { return among[r.IntN(len(among))] }

// withTimeout runs a job under a time limit.
func withTimeout(ctx context.Context, limit time.Duration, job func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return job(ctx)
}
