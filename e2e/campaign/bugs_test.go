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

// bugs are what the campaign must catch. Every run plants the first.
var bugs = []struct {
	name string
	patch
}{
	{"archive-not-synced", patch{"../../buffer/draft.go", "fault.Sync(d.file)", "func() error { _ = fault.Sync; return nil }()"}},
	{"block-not-synced", patch{"../../internal/block/dir.go", "atomicfile.Commit(f, d.Path(id))", "errors.Join(f.Close(), os.Rename(f.Name(), d.Path(id)))"}},
	{"archive-name-not-synced", patch{"../../buffer/draft.go", "atomicfile.SyncDir(filepath.Dir(path))", "error(nil)"}},
	{"safe-one-block-early", patch{"../../buffer/archive.go", "return p.Placed == block.FirstSlots(p.N)", "return p.Placed.Count() >= p.N-1"}},
}

func TestEveryBugCanStillBePlanted(t *testing.T) {
	for _, bug := range bugs {
		bug.apply(t)
	}
}
