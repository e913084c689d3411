package quota

import "testing"

func TestNoCallerTakesItAll(t *testing.T) {
	p := Pool[string]{All: 5, Each: 3}
	greedy := p.Of("greedy")
	if !greedy.Take(3) || greedy.Take(1) {
		t.Error("one caller does not get exactly its share")
	}
	if !p.Take("second", 2) || p.Take("third", 1) {
		t.Error("all callers together do not get exactly the pool")
	}
	greedy.Give(3)
	p.Give("second", 2)
	if p.Out() != 0 || len(p.held) != 0 {
		t.Errorf("%d is still out, with %v", p.Out(), p.held)
	}
}
