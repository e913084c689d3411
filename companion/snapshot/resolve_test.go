package snapshot_test

import (
	"slices"
	"testing"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
)

func TestAWindowsPathIsFoundInAnyCase(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("Docs/Thesis.odt", nil)
	made := s.Backup()
	made.Sources = []snapshot.Source{{Name: "src", Path: `C:\Data\src`}}
	got, err := made.Resolve(t.Context(), s.Open(), []string{`c:\data\SRC\docs\thesis.ODT`, "src/docs"})
	if err != nil || !slices.Equal(got, []string{"src/Docs/Thesis.odt", "src/Docs"}) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestABackupUnderASlowClockIsNotTakenForAnOldOne(t *testing.T) {
	t.Parallel()
	s, made := threeDays(t)
	o := s.Options()
	o.Time = day(4).AddDate(-8, 0, 0)
	wrong := s.BackupWith(o)
	expect(s, "2d ago", made[1].Snapshot, "")
	expect(s, "yesterday", made[2].Snapshot, wrong.ID()+" is dated 2023")
	expect(s, "2025-01-01", nil, "the oldest is from 2031-12-01")
	expect(s, "today", wrong.Snapshot, "")
	expect(s, "latest", wrong.Snapshot, "")
}
