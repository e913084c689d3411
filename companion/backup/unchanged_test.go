package backup_test

import (
	"context"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/archive"
)

func TestAnUnchangedBackupStoresNothingIfTheLastSnapshotWillDo(t *testing.T) {
	type step func(*scenetest.Scene, *backup.Options)
	for name, c := range map[string]struct {
		between step
		skips   bool
	}{
		"nothing happens":  {func(*scenetest.Scene, *backup.Options) {}, true},
		"all is reread":    {func(_ *scenetest.Scene, o *backup.Options) { o.Reread = true }, true},
		"a file changes":   {func(s *scenetest.Scene, _ *backup.Options) { s.Write("file", []byte("other")) }, false},
		"the plan changes": {func(_ *scenetest.Scene, o *backup.Options) { o.Plan = []byte{1} }, false},
		"nobody offers":    {func(_ *scenetest.Scene, o *backup.Options) { o.Unchanged = nil }, false},
		"the gateway refuses": {func(_ *scenetest.Scene, o *backup.Options) {
			o.Unchanged = func(context.Context, *snapshot.Snapshot) bool { return false }
		}, false},
		"the listing is partial": {func(s *scenetest.Scene, _ *backup.Options) { s.Store.Incomplete = true }, false},
		"the clock was ahead":    {func(_ *scenetest.Scene, o *backup.Options) { o.Time = time.Now().Add(-time.Hour) }, false},
		"its data is lost": {func(s *scenetest.Scene, _ *backup.Options) {
			s.Store.Live(archive.Data)[0].Stage = archive.Unreachable
		}, false},
		"another folder is newer": {func(s *scenetest.Scene, _ *backup.Options) {
			other := s.Options()
			other.Paths = []string{s.Path("file")}
			s.BackupWith(other)
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := scenetest.New(t)
			s.Write("file", []byte("content"))
			o := s.Options()
			o.Time = time.Now()
			o.Unchanged = func(context.Context, *snapshot.Snapshot) bool { return true }
			first := s.BackupWith(o)
			c.between(s, &o)
			before := s.Store.Live()
			o.Progress = nil
			second, err := backup.Run(t.Context(), s.Open(), o)
			scenetest.Must(t, err)
			same := second.Archive.Name == first.Archive.Name
			if untouched := slices.Equal(before, s.Store.Live()); same != c.skips || untouched != c.skips {
				t.Errorf("the same snapshot: %t; the store untouched: %t", same, untouched)
			}
			s.Verify(second)
		})
	}
}

func TestAMissingFolderIsDatedByTheLastBackupThatFoundItUnchanged(t *testing.T) {
	s := scenetest.New(t)
	s.Write("disk/file", []byte("content"))
	s.Write("home/file", []byte("content"))
	o := s.Options()
	o.Paths = []string{s.Path("disk"), s.Path("home")}
	o.Time = time.Now().AddDate(0, -6, 0)
	o.RepeatedID = s.BackupWith(o).ID()
	o.RepeatedAt = time.Now().AddDate(0, 0, -1)
	o.Time = time.Now()
	o.RepeatMissing = true
	var said string
	o.Problem = func(_ string, err error) { said = err.Error() }
	scenetest.Must(t, os.RemoveAll(s.Path("disk")))
	s.BackupWith(o)
	if !strings.Contains(said, o.RepeatedAt.Format(time.DateOnly)) {
		t.Errorf("the backup says %q", said)
	}
}
