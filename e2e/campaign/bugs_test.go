//go:build linux

package main

import (
	"bytes"
	"os"
	"testing"
)

// patch changes a source file for one build.
type patch struct{ file, was, is string }

func (p patch) apply(t *testing.T) []byte {
	t.Helper()
	source, err := os.ReadFile(p.file)
	if err != nil || bytes.Count(source, []byte(p.was)) != 1 {
		t.Fatalf("%s no longer has %q once, so the patch must follow it (%v)", p.file, p.was, err)
	}
	return bytes.Replace(source, []byte(p.was), []byte(p.is), 1)
}

// bugs are what the campaign must catch. Every run plants the first that breaks each rule.
var bugs = []struct {
	name   string
	breaks verdict
	patch
}{
	{"archive-not-synced", broken, patch{"../../buffer/draft.go", "fault.Sync(d.file)", "func() error { _ = fault.Sync; return nil }()"}},
	{"block-not-synced", broken, patch{"../../internal/block/dir.go", "atomicfile.Commit(f, d.Path(id))", "errors.Join(f.Close(), os.Rename(f.Name(), d.Path(id)))"}},
	{"archive-name-not-synced", broken, patch{"../../buffer/draft.go", "atomicfile.SyncDir(filepath.Dir(path))", "error(nil)"}},
	{"safe-one-block-early", broken, patch{"../../buffer/archive.go", "return p.Placed == block.FirstSlots(p.N)", "return p.Placed.Count() >= p.N-1"}},
	// A holder counts until the coordinator gives its slot away, so for ever if that is gone too.
	{"only-the-coordinator-doubts", untrue, patch{"../../agent/disperse/follow.go", "if !w.isNewsDue() {", "if !w.roster.Standing().Coordinated && w.state.record.Listed {\nw.noteConfirmed(peer.News{})\nreturn nil\n}\nif !w.isNewsDue() {"}},
	{"silence-never-loses-blocks", untrue, patch{"../../agent/disperse/follow.go", "errors.Join(err, w.writeOffIfDue())", "err"}},
	{"dead-disk-goes-unnoticed", untrue, patch{"../../agent/disk.go", "failed == maxFailedRetries", "failed < 0"}},
	{"silence-confirms-blocks", untrue, patch{"../../agent/internal/protection/holder.go", "case overdue || outdated:", "case false && outdated:"}},
}

func TestEveryBugCanStillBePlanted(t *testing.T) {
	for _, bug := range bugs {
		bug.apply(t)
	}
}
