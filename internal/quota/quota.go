// Package quota shares a scarce thing among callers, so that none can take it all.
package quota

import "sync"

// Pool counts what each caller holds. Its memory follows the number of callers
// that hold anything. It is safe for concurrent use.
type Pool[Caller comparable] struct {
	// All is the most that Take lets out at once, and Each the most that one caller has.
	All, Each int

	mu   sync.Mutex
	out  int
	held map[Caller]int
}

// Take gives a caller an amount, if both limits allow. It never waits.
func (p *Pool[Caller]) Take(caller Caller, amount int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if amount > p.All-p.out || amount > p.Each-p.held[caller] {
		return false
	}
	p.addLocked(caller, amount)
	return true
}

// TakeAllocated is Take for what is already allocated. It checks only the caller's own
// limit, since a refusal would free nothing for the others.
func (p *Pool[Caller]) TakeAllocated(caller Caller, amount int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if amount > p.Each-p.held[caller] {
		return false
	}
	p.addLocked(caller, amount)
	return true
}

// Give returns what was taken.
func (p *Pool[Caller]) Give(caller Caller, amount int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.addLocked(caller, -amount)
}

func (p *Pool[Caller]) addLocked(caller Caller, amount int) {
	if p.held == nil {
		p.held = map[Caller]int{}
	}
	p.out += amount
	p.held[caller] += amount
	if p.held[caller] == 0 {
		delete(p.held, caller)
	}
}

// Out returns how much all callers hold together.
func (p *Pool[Caller]) Out() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.out
}

// Share is a Pool bound to one caller.
type Share interface {
	Take(amount int) bool
	TakeAllocated(amount int) bool
	Give(amount int)
}

// Of returns a caller's share.
func (p *Pool[Caller]) Of(caller Caller) Share { return share[Caller]{p, caller} }

type share[Caller comparable] struct {
	pool   *Pool[Caller]
	caller Caller
}

func (s share[Caller]) Take(amount int) bool          { return s.pool.Take(s.caller, amount) }
func (s share[Caller]) TakeAllocated(amount int) bool { return s.pool.TakeAllocated(s.caller, amount) }
func (s share[Caller]) Give(amount int)               { s.pool.Give(s.caller, amount) }
