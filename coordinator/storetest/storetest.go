// Package storetest holds any coordinator.Store to its contract.
package storetest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"strconv"
	"sync"
	"testing"

	"github.com/porch-backup/porch/coordinator"
)

type suite struct {
	*testing.T
	store coordinator.Store
}

// Run runs the suite. open returns a store that is empty, and apart from the others.
func Run(t *testing.T, open func(*testing.T) coordinator.Store) {
	for name, test := range map[string]func(suite){
		"LoadGivesWhatWasCommitted": suite.load, "AConflictWritesNothing": suite.conflict, "AGuardWritesNothing": suite.guard,
		"WatchGivesEachCommitWhole": suite.watch, "RacingWritersLoseNoUpdate": suite.race,
	} {
		t.Run(name, func(t *testing.T) { test(suite{t, open(t)}) })
	}
}

func set(key, value string) coordinator.Write {
	return coordinator.Write{Key: key, Value: []byte(value)}
}

func (s suite) all() (map[string]string, coordinator.Revision) {
	values := map[string]string{}
	at, err := s.store.Load(s.Context(), func(key string, value []byte) error {
		values[key] = string(value)
		return nil
	})
	if err != nil {
		s.Error(err)
	}
	return values, at
}

func (s suite) has(want map[string]string) coordinator.Revision {
	s.Helper()
	got, at := s.all()
	if !maps.Equal(got, want) {
		s.Fatalf("the store has %d values, %.200v; want %d, %.200v", len(got), fmt.Sprint(got), len(want), fmt.Sprint(want))
	}
	return at
}

func (s suite) commit(seen coordinator.Revision, writes ...coordinator.Write) coordinator.Revision {
	s.Helper()
	at, err := s.store.Commit(s.Context(), seen, writes)
	if err != nil || at <= seen {
		s.Fatalf("a commit after %d gave %d, %v", seen, at, err)
	}
	return at
}

func (s suite) load() {
	want := map[string]string{}
	at := s.has(want)
	for batch := range 21 { // more than a page of any store
		var writes []coordinator.Write
		for i := range 100 {
			key := fmt.Sprintf("record/%d/%d", batch, i)
			want[key], writes = "\x00\xff"+key, append(writes, set(key, "\x00\xff"+key))
		}
		at = s.commit(at, writes...)
	}
	s.commit(at, coordinator.Write{Key: "record/0/1"}, set("record/0/2", "new"))
	delete(want, "record/0/1")
	want["record/0/2"] = "new"
	s.has(want)
	stop := errors.New("stop")
	if _, err := s.store.Load(s.Context(), func(string, []byte) error { return stop }); !errors.Is(err, stop) {
		s.Errorf("the visitor's error became %v", err)
	}
}

func (s suite) conflict() {
	before := s.has(nil)
	after := s.commit(before, set("a", "first"))
	if _, err := s.store.Commit(s.Context(), before, []coordinator.Write{set("b", "late"), set("a", "late")}); !errors.Is(err, coordinator.ErrConflict) {
		s.Errorf("a stale commit gave %v", err)
	}
	s.commit(before, set("c", "apart"))
	s.commit(after, set("a", "second"))
	s.has(map[string]string{"a": "second", "c": "apart"})
}

func (s suite) guard() {
	before, guard := s.has(nil), coordinator.Write{Key: "a", Guard: true}
	after := s.commit(before, set("a", "first"))
	if _, err := s.store.Commit(s.Context(), before, []coordinator.Write{guard, set("b", "late")}); !errors.Is(err, coordinator.ErrConflict) {
		s.Errorf("a stale guard gave %v", err)
	}
	if at, err := s.store.Commit(s.Context(), after, []coordinator.Write{guard}); at != after || err != nil {
		s.Errorf("a guard alone after %d gave %d, %v", after, at, err)
	}
	s.commit(after, guard, set("b", "in time"))
	s.has(map[string]string{"a": "first", "b": "in time"})
}

func (s suite) watch() {
	commits := [][]coordinator.Write{{set("a", "1"), set("b", "1")}, {{Key: "a"}}, {set("b", "2"), set("c", "2")}}
	start := s.commit(s.has(nil), set("earlier", "0"))
	first := s.commit(start, commits[0]...)
	revisions, seen := []coordinator.Revision{first, s.commit(first, commits[1]...)}, 0
	ctx, cancel := context.WithCancel(s.Context())
	defer cancel()
	err := s.store.Watch(ctx, start, func(at coordinator.Revision, writes []coordinator.Write) error {
		if at != revisions[seen] || !reflect.DeepEqual(writes, commits[seen]) {
			s.Errorf("commit %d came as %v at %d", seen, writes, at)
		}
		if seen++; seen == 2 {
			revisions = append(revisions, s.commit(at, commits[2]...))
		} else if seen == 3 {
			cancel()
		}
		return nil
	})
	if seen != 3 || !errors.Is(err, context.Canceled) {
		s.Errorf("the watch ended after %d commits with %v", seen, err)
	}
}

func (s suite) race() {
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for done := 0; done < 5 && !s.Failed(); {
				values, at := s.all()
				count, _ := strconv.Atoi(values["count"])
				if _, err := s.store.Commit(s.Context(), at, []coordinator.Write{set("count", strconv.Itoa(count+1))}); err == nil {
					done++
				} else if !errors.Is(err, coordinator.ErrConflict) {
					s.Error(err)
				}
			}
		})
	}
	writers.Wait()
	s.has(map[string]string{"count": "20"})
}
