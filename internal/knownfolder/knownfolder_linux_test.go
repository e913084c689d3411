package knownfolder

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func TestUserDirsAsDesktopsAndPeopleWriteThem(t *testing.T) {
	text := "\ufeffA=\"$HOME/Bilder\"\r\n# B=\"/comment\"\n  C = \"/data/my \\\"best\\\" \\$5/\" # disk\nD=/bare\nE=\"relative\"\nF=\"\nG=\"$HOME/\""
	got := parseUserDirs(text, "/home/u")
	delete(got, "# B")
	want := map[string]string{"A": "/home/u/Bilder", "C": `/data/my "best" $5`, "D": "/bare", "G": "/home/u"}
	if !maps.Equal(got, want) {
		t.Errorf("read %q, want %q", got, want)
	}
}

func TestABackupCoversWhatItWouldWalk(t *testing.T) {
	home, disk := t.TempDir(), t.TempDir()
	link := filepath.Join(home, "Pictures")
	must(t, os.Symlink(disk, link))
	for _, c := range []struct {
		root, path string
		want       bool
	}{
		{home, home + "/gone/Documents", true},
		{home + "/Doc", home + "/Documents", false},
		{home + "/Documents/taxes", home + "/Documents", false},
		{home, link, false},
		{link, disk + "/2020", true},
		{disk, link, true},
	} {
		if got := Covers([]string{c.root}, c.path); got != c.want {
			t.Errorf("%s covers %s: %v", c.root, c.path, got)
		}
	}
}

func TestAFolderThatLeavesTheBackupIsNoticed(t *testing.T) {
	home, disk, config := t.TempDir(), t.TempDir(), t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("XDG_CONFIG_HOME", config)
	tracker := Tracker{t.TempDir()}
	moveTo := func(path string) {
		text := "XDG_MUSIC_DIR=\"$HOME/\"\nXDG_PICTURES_DIR=\"" + path + "\"\n"
		must(t, os.MkdirAll(path, 0o700), os.WriteFile(filepath.Join(config, "user-dirs.dirs"), []byte(text), 0o600))
	}
	expect := func(when, root string, want ...Move) {
		t.Helper()
		if got := tracker.Moves([]string{root}); !slices.Equal(got, want) {
			t.Errorf("%s: %q, want %q", when, got, want)
		}
	}
	usual, cloud, outside := home+"/Pictures", home+"/Cloud/Bilder \xe9", disk+"/Pictures"

	moveTo(usual)
	if got := List(); !slices.Equal(got, []Folder{{"Pictures", usual}}) {
		t.Errorf("the folders are %q", got)
	}
	expect("before any move", usual)
	moveTo(cloud)
	expect("with no record", usual, Move{Folder{"Pictures", cloud}, usual})
	expect("within the backup", home)
	expect("never in the backup", disk)

	moveTo(outside)
	must(t, tracker.Accept())
	expect("left out on purpose", home)
	if got := Namesakes([]string{usual}); len(got) != 1 || len(Namesakes([]string{home})) > 0 {
		t.Errorf("naming the empty usual folder gives %q", got)
	}
	moveTo(cloud)
	must(t, tracker.Follow([]string{home}))
	moveTo(outside)
	must(t, tracker.Follow([]string{home}), os.RemoveAll(cloud))
	expect("moved in and out again", home, Move{Folder{"Pictures", outside}, cloud})
}
