package restore_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/scenetest"
)

func TestInPlaceDoesNotTakeMergedFoldersForOne(t *testing.T) {
	t.Parallel()
	for _, sources := range [][]string{{""}, {"", "a"}, {"", "b"}, {"a", "b"}} {
		s := scenetest.New(t)
		s.Write("a/photo", []byte("of a"))
		s.Write("b/photo", []byte("of b"))
		backup := s.Options()
		backup.Paths = nil
		for _, name := range sources {
			backup.Paths = append(backup.Paths, s.Path(name))
		}
		made := s.BackupWith(backup)
		must(t, errors.Join(os.RemoveAll(s.Path("a")), os.Symlink("b", s.Path("a"))))

		o := inPlace(backup.Paths...)
		var problems []string
		o.Problem = func(path string, err error) { problems = append(problems, fmt.Sprint(path, ": ", err)) }
		result, err := restore.Run(t.Context(), s.Open(), made.Snapshot, o)
		said := fmt.Sprint(err, problems)
		namesBoth := strings.Contains(said, s.Path("a")) && strings.Contains(said, s.Path("b"))
		if !namesBoth || (err == nil && result.Failed != 1) {
			t.Errorf("%q: %+v, %s", sources, result, said)
		}
	}
}

func TestInPlaceRestoresOnceWhatWasBackedUpUnderTwoNames(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("b/photo", []byte("of b"))
	must(t, os.Symlink("b", s.Path("a")))
	backup := s.Options()
	backup.Paths = []string{s.Source, s.Path("a"), s.Path("b")}
	made := s.BackupWith(backup)
	must(t, os.Remove(s.Path("b/photo")))
	if out := run(s, made.Snapshot, inPlace(backup.Paths...)); len(out.problems) > 0 || out.Files != 1 {
		t.Errorf("%+v", out)
	}
}
