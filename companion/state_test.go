package companion

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// testdata/version1 is a state folder as the first release wrote it, with every
// field set. It is never to be made again: every later version must open it.
const goldenState = "testdata/version1"

func expectState[T any](t *testing.T, file stateFile[T], want T) {
	t.Helper()
	if got, err := file.load(Folders{State: goldenState}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s has %+v, not %+v: %v", file, got, want, err)
	}
}

func TestGoldenState(t *testing.T) {
	secret := identity.Secret(bytes.Repeat([]byte{0x7f}, 32))
	home, _ := secret.Home()
	gateway, at := identity.Seed{2}.Signer().Key(), func(n int64) time.Time { return time.Unix(3e9+n, 0) }
	expectState(t, pairingFile, pairing{lan.Link{Gateway: gateway, Address: "127.0.0.1:1", Discover: true, Vault: "laptop"}, home, pack.Key{1}})
	expectState(t, addressFile, address{gateway, "127.0.0.1:2"})
	expectState(t, claimFile, home.Key)
	expectState(t, keyCopyFile, archive.Name{Kind: archive.Keys, Hash: archive.Hash{3}})
	expectState(t, offerFile, Offer{"/mnt/\xff", 500e9})
	expectState(t, restoreCountsFile, []restoreCount{{"/home/me/db", 1.5, 21000}})
	expectState(t, underwayFile, Underway{1 << 33, 1 << 34, 5})
	expectState(t, planFile, schedule.Plan{
		Selection: schedule.Selection{
			Paths: []schedule.Path{"/home/me", "/srv/\xff"}, Excludes: []schedule.Path{"*.tmp"}, ExcludeFiles: []schedule.Path{"/home/me/excludes"},
			OneFileSystem: true, KeepCaches: true,
		},
		Every: 6 * time.Hour, Keep: snapshot.Policy{Last: 1, Hourly: 2, Daily: 3, Weekly: 4, Monthly: 5, Yearly: 6}, Since: at(0),
	})
	expectState(t, historyFile, schedule.History{
		Succeeded: at(1), Tried: at(2), Failures: 3, Error: "no \xff", Away: true, LeftOut: 4, Alerted: at(5), Pruned: at(6), Plan: at(0),
	})

	d, err := Open(Folders{State: goldenState, Cache: t.TempDir()}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if d.signer.Seed() != (identity.Seed{4}) || d.Name() != "laptop" || d.Gateway.Link().Address != "127.0.0.1:2" {
		t.Errorf("the device is %q at %s, with the key %s", d.Name(), d.Gateway.Link().Address, d.signer.Key())
	}
}

func TestAPlanThatCouldNotBeReadBackIsRefused(t *testing.T) {
	f, plan := Folders{State: t.TempDir()}, schedule.Default()
	plan.Excludes = slices.Repeat([]schedule.Path{"x"}, wire.MaxItems+1)
	if _, err := f.SetPlan(plan); err == nil || !strings.Contains(err.Error(), "at most 4096") {
		t.Errorf("got %v", err)
	}
}

// FuzzState gives one state file any content under a good checksum, and asks
// all that the commands ask. A newer file must outlive every attempt to save.
func FuzzState(f *testing.F) {
	files, _ := os.ReadDir(goldenState)
	for i, file := range files {
		content, _ := os.ReadFile(filepath.Join(goldenState, file.Name()))
		if body, err := wire.Unframe(stateVersion, content); err == nil {
			f.Add(uint8(i), uint8(stateVersion), body)
			f.Add(uint8(i), uint8(stateVersion+1), body)
		}
	}
	f.Fuzz(func(t *testing.T, which, version uint8, body []byte) {
		folders, now := Folders{State: t.TempDir()}, time.Now()
		path, content := filepath.Join(folders.State, files[int(which)%len(files)].Name()), wire.Frame(version, body)
		if err := errors.Join(os.CopyFS(folders.State, os.DirFS(goldenState)), os.WriteFile(path, content, 0o600)); err != nil {
			t.Fatal(err)
		}
		if d, err := Open(folders, nil); err == nil {
			_, _ = d.pairing.VaultKey.Wrap(d.pairing.Home.Wrap)
		}
		plan, _ := folders.Plan()
		plan.Due(folders.History(), now)
		plan.Alert(folders.History(), "stuck", now)
		plan.Keep.Apply([]*snapshot.Snapshot{{}}, time.UTC)
		folders.hotPaths(now)("/home/me/db")
		folders.Underway()
		if _, _ = folders.Offer(); version <= stateVersion {
			return
		}
		folders.noteRestored([]string{"/a"}, now)
		folders.updateHistory(func(*schedule.History) {})
		_, _ = folders.SetPlan(schedule.Default())
		if after, _ := os.ReadFile(path); !bytes.Equal(after, content) {
			t.Errorf("%s was overwritten", path)
		}
	})
}
