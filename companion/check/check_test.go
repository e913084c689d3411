package check_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/archive"
)

func scene(t *testing.T) *scenetest.Scene {
	t.Parallel()
	s := scenetest.New(t)
	keys := make([]byte, pack.HeaderSize)
	scenetest.Must(t, s.Store.Put(t.Context(), archive.NameOf(archive.Keys, keys), keys))
	s.Write("dir/file", scenetest.Random(1, 1<<20))
	s.Backup()
	return s
}

func run(s *scenetest.Scene, share float64, want string) check.Result {
	s.T.Helper()
	r, err := check.Run(s.T.Context(), s.Store.Open(s.T, ""), check.Options{ReadData: share})
	if err != nil || (want == "") != (len(r.Problems) == 0) || !strings.Contains(fmt.Sprint(r.Problems), want) {
		s.T.Errorf("want problems with %q; got %q, %v", want, r.Problems, err)
	}
	return r
}

func TestLossOfAnyKindOfArchiveIsFound(t *testing.T) {
	s := scene(t)
	run(s, 0, "")
	for kind, want := range map[archive.Kind]string{
		archive.Keys: "copy of its key", archive.Snapshots: "cannot be read", archive.Index: "rebuilds it",
		archive.Trees: `cannot restore "/"`, archive.Data: `cannot restore "src/dir/file"`,
	} {
		a := s.Store.Live(kind)[0]
		a.Stage = archive.Unreachable
		run(s, 0, want)
		a.Stage = archive.Buffered
	}
}

func TestReadingFindsDamageAndTheNextBackupHealsIt(t *testing.T) {
	s := scene(t)
	data := s.Store.Live(archive.Data)
	if r := run(s, 0.01, ""); r.ArchivesRead != 1 || r.BytesRead > 300<<10 {
		t.Errorf("a small share read %+v", r)
	}
	data[1].Rot(1000)
	run(s, 0, "")
	if r := run(s, 1, `cannot restore "src/dir/file"`); r.ArchivesRead != len(data) {
		t.Errorf("read %d of %d archives", r.ArchivesRead, len(data))
	}
	if made := s.Backup(); made.Sent > 300<<10 {
		t.Errorf("healing one archive sent %d bytes", made.Sent)
	}
	s.Verify(s.Snapshots()[0])
}
