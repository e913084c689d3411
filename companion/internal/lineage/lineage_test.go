package lineage

import "testing"

type vault []Snapshot

// backUp reports whether the computer took a new ID.
func (v *vault) backUp(s *State) bool {
	next, mark, forked := s.Begin(*v)
	*s = next
	*v = append(*v, Snapshot{mark, uint64(len(*v) + 1)})
	return forked
}

func TestOneComputerKeepsItsID(t *testing.T) {
	v := vault{{Sequence: 1}} // of version 0.1.0
	var s State
	for range 3 {
		if v.backUp(&s) || s.Computer != 0 {
			t.Fatal("it took itself for a clone")
		}
	}
	for range 3 * runsKept { // backups that fail
		s, _, _ = s.Begin(v)
	}
	v = v[:2] // the newest are forgotten
	if v.backUp(&s) {
		t.Error("it did not know its own snapshot")
	}
}

func TestExactTwinsPartAtTheirFirstBackups(t *testing.T) {
	for _, upgraded := range []bool{false, true} {
		var v vault
		var a State
		if upgraded {
			v.backUp(&a)
		}
		b := a
		if v.backUp(&b) || !v.backUp(&a) {
			t.Fatal("the second to back up should take a new ID, and only that one")
		}
		if v.backUp(&b) || v.backUp(&a) || a.Computer == b.Computer {
			t.Errorf("they go on as %d and %d", a.Computer, b.Computer)
		}
	}
}

func TestTwinsThatBackUpAtOncePartAtTheNext(t *testing.T) {
	a, markA, _ := State{}.Begin(nil)
	b, markB, _ := State{}.Begin(nil)
	v := vault{{markA, 1}, {markB, 2}}
	if !v.backUp(&a) || v.backUp(&b) {
		t.Errorf("they go on as %d and %d", a.Computer, b.Computer)
	}
}

func TestACopyOwnsNothingAndASuccessorAll(t *testing.T) {
	var v vault
	copied := State{Copied: true}
	if _, shared := copied.Identify(v); !shared || !v.backUp(&copied) {
		t.Error("the copy was not noticed")
	}
	successor := State{TakeOver: true}
	for range 2 {
		if v.backUp(&successor) || successor.Computer != copied.Computer {
			t.Error("a recovered computer started a series of its own")
		}
	}
}
