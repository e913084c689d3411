package backup_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/archive"
)

// A first backup reaches the gateway in an hour, and other homes in weeks.
func TestCheckpointsOutliveTheirBackupUntilItIsOffsite(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Store.Circle = true
	for i := range 7 {
		s.Write(fmt.Sprint(i), nil)
	}
	o := s.Options()
	o.CheckpointEvery(2)
	made := s.BackupWith(o)
	offsiteUpTo := func(number uint64) {
		for _, a := range s.Store.Live() {
			if a.Number <= number {
				a.Stage = archive.Offsite
			}
		}
	}
	list := s.Snapshots()
	if current := snapshot.Current(list); len(list) != 4 || len(current) != 1 || current[0].Checkpoint {
		t.Fatalf("there are %d snapshots, of which %d are shown", len(list), len(current))
	}
	if own := snapshot.CheckpointsOf(list, made.Archive.Name); len(own) != 3 {
		t.Errorf("forgetting the snapshot would take %d of its checkpoints", len(own))
	}
	offsiteUpTo(list[1].Archive.Number)
	verdicts, err := snapshot.Retain(t.Context(), s.Open(), list, snapshot.Policy{Last: 1})
	if unkept := snapshot.Unkept(verdicts); err != nil || len(unkept) != 1 || unkept[0] != list[0].Archive.Name {
		t.Errorf("with the second checkpoint offsite, retention forgets %v, %v", unkept, err)
	}
	offsiteUpTo(made.Archive.Number)
	trees := s.Store.Live(archive.Trees)
	trees[len(trees)-1].Stage = archive.Unreachable
	if gone := snapshot.Superseded(list, s.Open().Listing); len(gone) != 2 || slices.Contains(gone, list[2].Archive.Name) {
		t.Errorf("a snapshot that lacks a pack replaces %d checkpoints", len(gone))
	}
	offsiteUpTo(made.Archive.Number)
	if s.Backup(); len(s.Snapshots()) != 2 {
		t.Errorf("%d snapshots remain of two backups", len(s.Snapshots()))
	}
}

func TestASnapshotThatTheGatewayLostIsMadeAgain(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("file", []byte("content"))
	s.Store.Before = func(string, archive.Name) error {
		if live := s.Store.Live(archive.Snapshots); len(live) > 0 {
			live[0].Deleted, s.Store.Before = true, nil
		}
		return nil
	}
	if made, list := s.Backup(), s.Snapshots(); len(list) != 1 || list[0].ID() != made.ID() {
		t.Errorf("snapshot %s was acknowledged, and the vault has %v", made.ID(), list)
	}
}

func TestABackupGoesNoDeeperThanARestore(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	deepest := strings.Repeat("d/", 1023)
	root, err := os.OpenRoot(s.Source)
	scenetest.Must(t, err)
	defer root.Close()
	scenetest.Must(t, errors.Join(root.MkdirAll(deepest+"d/d", 0o755), root.WriteFile(deepest+"file", []byte("deep"), 0o644)))
	o := s.Options()
	o.Problem = func(_ string, said error) { err = said }
	made := s.BackupWith(o)
	if made.Problems != 1 || !errors.Is(err, tree.ErrTooDeep) {
		t.Errorf("%d problems, %v", made.Problems, err)
	}
	restored, err := os.OpenRoot(s.Restore(made.Snapshot))
	scenetest.Must(t, err)
	defer restored.Close()
	if got, err := restored.ReadFile(deepest + "file"); string(got) != "deep" {
		t.Errorf("got %q, %v", got, err)
	}
}
