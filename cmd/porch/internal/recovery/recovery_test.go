package recovery

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/identity"
)

var someTicket = "porcha" + strings.Repeat("2bcdefg7", 30)

func FuzzReadSheet(f *testing.F) {
	f.Add([]byte("any secret"), "")
	f.Add([]byte{0}, "porchabandon ")
	f.Fuzz(func(t *testing.T, seed []byte, noise string) {
		var secret identity.Secret
		copy(secret[:], seed)
		_, _, _ = ReadSheet(noise)
		sheet := phrase.Sheet(secret, "pc", time.Time{})
		for text, wantTicket := range map[string]string{
			sheet: "",
			sheet + "A TICKET that leads to my circle:\n" + someTicket + "\n": someTicket,
			"Porch\n" + strings.Join(phrase.Spell(secret), " "):               "",
		} {
			if got, ticket, err := ReadSheet(text); err != nil || got != secret || ticket != wantTicket {
				t.Errorf("got the ticket %q and %v from:\n%s", ticket, err, text)
			}
		}
	})
}

func TestEveryFolderIsOfferedOnce(t *testing.T) {
	of := func(paths ...string) *snapshot.Snapshot {
		s := new(snapshot.Snapshot)
		for _, path := range paths {
			s.Sources = append(s.Sources, snapshot.Source{Path: path})
		}
		return s
	}
	list := []*snapshot.Snapshot{of("/home/a/old", "/home/a/kept"), of("/srv", "/home/ab"), of("/home/a"), of("/home/a"), of("/home/a/newest")}
	var got []string
	for _, source := range distinctSources(list, []string{"/home/a/kept"}) {
		got = append(got, source.Path)
	}
	if want := []string{"/home/a/newest", "/home/a", "/srv", "/home/ab", "/home/a/kept"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestAFolderFitsOnlyWhereItCanBeMade(t *testing.T) {
	home, disks := t.TempDir(), t.TempDir()
	for path, want := range map[string]bool{
		filepath.Join(home, "deep", "down"):      true,
		filepath.Join(disks, "data"):             true,
		filepath.Join(disks, "unplugged", "dir"): false,
		"relative":                               false,
	} {
		if fitsHere(path, home) != want {
			t.Errorf("%s should give %v", path, want)
		}
	}
}

func TestFoldersOfOneNameFromTwoSnapshotsDoNotMerge(t *testing.T) {
	named := func(name string) []LostFolder {
		return []LostFolder{{Source: snapshot.Source{Name: name}, Snapshot: new(snapshot.Snapshot)}}
	}
	if got := targetFor("to", named("Photos"), [][]LostFolder{named("Music"), named("photos")}); filepath.Dir(got) != "to" {
		t.Errorf("the older goes to %s", got)
	}
	if got := targetFor("to", named("Photos"), [][]LostFolder{named("Music")}); got != "to" {
		t.Errorf("without a clash it goes to %s", got)
	}
}
