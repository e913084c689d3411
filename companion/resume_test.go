package companion

import (
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/scenetest"
)

func TestARestoreThatWasLeftLongAgoIsNotResumedUnasked(t *testing.T) {
	s := scenetest.New(t)
	s.Write("thesis", []byte("old"))
	begun := s.BackupWith(s.Options()).Snapshot
	s.Write("thesis", []byte("months of work"))
	newest := s.BackupWith(s.Options()).Snapshot

	d := &Device{Folders: Folders{State: t.TempDir()}}
	request := newRestoreRequest("latest", restore.Options{Target: s.Source})
	record := request.record(begun, nil)
	scenetest.Must(t, d.saveRestore(record))
	got, err := d.chooseForRestore(t.Context(), s.Open(), request, func(string) {})
	if err != nil || got.ID() != begun.ID() {
		t.Fatalf("a recent restore goes on with %v: %v", got, err)
	}

	record.ResumeUntil = time.Now().Add(-time.Hour)
	scenetest.Must(t, d.saveRestore(record))
	_, err = d.chooseForRestore(t.Context(), s.Open(), request, func(string) {})
	if err == nil || !strings.Contains(err.Error(), begun.ID()) || !strings.Contains(err.Error(), newest.ID()) {
		t.Errorf("an old restore gives %v", err)
	}
}
