package restore_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/archive"
)

var longAgo = time.Date(2001, 2, 3, 4, 5, 6, 7, time.UTC)

// lived makes a target whose folders have their own modes and times, and lack some files.
func lived(t *testing.T, s *scenetest.Scene, made scenetest.Made) (target string) {
	restored := s.Restore(made.Snapshot)
	must(t, errors.Join(os.Chmod(restored+"/a", 0o700), os.Remove(restored+"/a/edited"), os.RemoveAll(restored+"/z"), os.Chmod(restored+"/m/other", 0o600)))
	for name, mode := range map[string]os.FileMode{"a": 0o500, "m": 0o711, ".": 0o750, "..": 0o751} {
		must(t, errors.Join(os.Chmod(restored+"/"+name, mode), os.Chtimes(restored+"/"+name, longAgo, longAgo)))
	}
	return filepath.Dir(restored)
}

func expectUnchanged(t *testing.T, before scenetest.Picture, dir string) {
	t.Helper()
	after := scenetest.Describe(t, dir)
	for path, was := range before {
		if after[path] != was {
			t.Errorf("%s was %q, and is %q", path, was, after[path])
		}
	}
}

func TestWhatExistsIsNotChangedInAnyWay(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	for step := 0; ; step++ {
		target, v := lived(t, s, made), s.Open()
		before := scenetest.Describe(t, target)
		s.Store.KillAfter(step)
		r, err := restore.Run(t.Context(), v, made.Snapshot, restore.Options{Target: target})
		s.Store.Before = nil
		expectUnchanged(t, before, target)
		if err == nil {
			if r.Files != 2 || r.Conflicts+r.Failed > 0 {
				t.Errorf("%+v", r)
			}
			return
		}
		step += 2
	}
}

// A panic stands in for a kill: nothing that follows the writes is run.
func TestTheRunAfterAKillFinishesTheFolders(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	o := restore.Options{Target: lived(t, s, made), Journal: filepath.Join(t.TempDir(), "journal")}
	before, v := scenetest.Describe(t, o.Target), s.Open()
	s.Store.Before = func(call string, _ archive.Name) error {
		if call == "want" {
			panic("killed")
		}
		return nil
	}
	func() {
		defer func() { _ = recover() }()
		_, err := restore.Run(t.Context(), v, made.Snapshot, o)
		t.Fatalf("it ended with %v", err)
	}()
	s.Store.Before = nil
	journal, err := os.ReadFile(o.Journal)
	must(t, errors.Join(err, os.WriteFile(o.Journal, append(journal, 200, 1, 2), 0o600)))

	run(s, made.Snapshot, o)
	expectUnchanged(t, before, o.Target)
	scenetest.Describe(t, s.Path("z")).Expect(t, o.Target+"/src/z")
	if _, err := os.Stat(o.Journal); err == nil {
		t.Error("the journal outlives the restore")
	}
}

func TestAnInterruptedRestorePutsFoldersBack(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	target := lived(t, s, made)
	before := scenetest.Describe(t, target)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	s.Store.Before = func(call string, _ archive.Name) error {
		if call == "done" {
			cancel()
		}
		return nil
	}
	if _, err := restore.Run(ctx, s.Open(), made.Snapshot, restore.Options{Target: target}); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	expectUnchanged(t, before, target)
}

func TestALinkInTheWayIsRefusedAndItsTargetNamed(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	for _, name := range []string{"src", "src/m", "src/z/large", "src/m/link"} {
		for _, leadsTo := range []string{"", "/unplugged"} {
			for _, overwrite := range []bool{false, true} {
				target, outside := sandbox(t)
				link := filepath.Join(target, name)
				must(t, errors.Join(os.MkdirAll(filepath.Dir(link), 0o755), os.Symlink(outside+leadsTo, link)))
				before := scenetest.Describe(t, outside)
				out := run(s, made.Snapshot, restore.Options{Target: target, Overwrite: overwrite})
				to, _ := os.Readlink(link)
				if to != outside+leadsTo || out.Links != 1 || !strings.Contains(fmt.Sprint(out.problems[name]), "link to "+to) {
					t.Errorf("%s, overwrite %t: it leads to %q after %+v", name, overwrite, to, out)
				}
				before.Expect(t, outside)
			}
		}
	}
}
