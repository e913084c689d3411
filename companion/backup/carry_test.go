package backup_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/exclude"
	"github.com/porch-backup/porch/companion/internal/partfile"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/archive"
)

// stale returns the entries that were carried forward, with their dates.
func stale(s *scenetest.Scene, made scenetest.Made) map[string]tree.Time {
	found := map[string]tree.Time{}
	must(s.T, tree.Walk(s.T.Context(), s.Open(), "", made.Root, func(path string, e *tree.Entry) error {
		if e.Is(tree.Stale) {
			found[path] = e.AsOf
		}
		return nil
	}))
	return found
}

// warned makes a backup, and returns its warnings, one to a line.
func warned(s *scenetest.Scene, o backup.Options) (made scenetest.Made, text string) {
	o.Warn = func(w backup.Warning) { text += w.Text + "\n" }
	made = s.BackupWith(o)
	return made, text
}

func TestAScheduledBackupRepeatsAMissingFolder(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("home/letter", []byte("1"))
	s.Write("usb/2031/photo", []byte("x"))
	scheduled := func() (backup.Options, map[string]string) {
		o, problems := tolerant(s)
		o.Paths = []string{s.Path("home"), s.Path("usb"), s.Path("never there")}
		o.RepeatMissing = true
		return o, problems
	}
	o, problems := scheduled()
	first := s.BackupWith(o)
	if first.Files != 2 || !strings.Contains(problems["never there"], "does not exist") {
		t.Errorf("%d files, with problems %v", first.Files, problems)
	}
	expectRepeat := func(o backup.Options, problems map[string]string, want string) {
		t.Helper()
		made := s.BackupWith(o)
		if !strings.Contains(problems["usb"], want) || !strings.Contains(problems["usb"], "repeats") || made.Files != 2 || made.StaleFiles != 1 {
			t.Errorf("%d files, %d of them stale, with problems %v", made.Files, made.StaleFiles, problems)
		}
		if old := stale(s, made); len(old) != 3 || old["usb/2031/photo"] != tree.TimeOf(first.Time) {
			t.Errorf("marked as old: %v", old)
		}
	}

	o, problems = scheduled()
	o.Reread = true
	unplug := sync.OnceFunc(func() { must(t, os.Rename(s.Path("usb"), s.Path("away"))) })
	o.OnOpen(func(path string) {
		if filepath.Base(path) == "photo" {
			unplug()
		}
	})
	expectRepeat(o, problems, "does not exist")
	must(t, os.Mkdir(s.Path("usb"), 0o755))
	o, problems = scheduled()
	expectRepeat(o, problems, "is empty")

	o.Paths = o.Paths[1:]
	expectRefusal(s, o, "nothing was backed up")

	must(t, os.Remove(s.Path("usb")))
	must(t, os.Rename(s.Path("away"), s.Path("usb")))
	o, _ = scheduled()
	if back := s.BackupWith(o); back.Read != 0 || len(stale(s, back)) > 0 {
		t.Errorf("with the disk back, %d bytes were read, and %v are old", back.Read, stale(s, back))
	}
}

func TestWhatIsExcludedOrLostIsNotCarriedForward(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("home/letter", nil)
	s.Write("usb/lost", []byte("x"))
	o, problems := tolerant(s)
	o.Paths = []string{s.Path("home"), s.Path("usb")}
	o.RepeatMissing = true
	s.BackupWith(o)
	firstPack := s.Store.Live(archive.Data)[0]
	s.Write("usb/kept", []byte("y"))
	s.Write("usb/secret", []byte("z"))
	s.BackupWith(o)
	firstPack.Stage = archive.Unreachable
	must(t, os.RemoveAll(s.Path("usb")))
	o.Exclude, _ = exclude.Load(nil, []string{"secret"})
	got := paths(s, s.BackupWith(o))
	if !slices.Equal(got, []string{"home", "home/letter", "usb", "usb/kept"}) || !strings.Contains(problems["lost"], "has lost its last version") {
		t.Errorf("got %q, with problems %v", got, problems)
	}
}

func TestPlaceholdersAreNotDownloaded(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	for _, name := range []string{"local", "cloud-same", "cloud-edited", "cloud-folder/inner", "evicted"} {
		s.Write(name, []byte(name))
	}
	s.Backup()
	s.Write("cloud-edited", []byte("edited on a phone"))
	s.Write("cloud-new", []byte("new"))
	must(t, os.Rename(s.Path("evicted"), s.Path(".evicted.icloud")))
	inCloud := func() backup.Options {
		o := s.Options()
		o.Reread = true
		o.InCloud(func(path string) bool { return strings.HasPrefix(filepath.Base(path), "cloud-") })
		return o
	}
	for range 2 {
		o := inCloud()
		o.OnOpen(func(path string) {
			if strings.Contains(path, string(filepath.Separator)+"cloud-") {
				t.Errorf("%s was downloaded", path)
			}
		})
		made, warnings := warned(s, o)
		want := strings.Fields("src src/.evicted.icloud src/cloud-edited src/cloud-folder src/cloud-folder/inner src/cloud-same src/evicted src/local")
		if got := paths(s, made); !slices.Equal(got, want) || made.CloudOnly != 5 || !strings.Contains(warnings, ": 5, of which 4 ") {
			t.Errorf("got %q, of which %d are in the cloud, and the warnings %q", got, made.CloudOnly, warnings)
		}
		if old := stale(s, made); old["src/cloud-edited"] == (tree.Time{}) || old["src/cloud-same"] != (tree.Time{}) {
			t.Errorf("marked as old: %v", old)
		}
	}
	o := inCloud()
	o.DownloadCloud = true
	o.OnOpen(func(path string) {
		if filepath.Base(path) == "cloud-same" {
			t.Error("a file that the vault has was downloaded again")
		}
	})
	if made := s.BackupWith(o); !slices.Contains(paths(s, made), "src/cloud-new") || made.StaleFiles != 1 {
		t.Errorf("on request it has %q, with %v old", paths(s, made), stale(s, made))
	}
}

func TestLinksThatLeadOutOfTheBackupAreNamed(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("disk/Pictures/photo", nil)
	s.Write("home/Documents/letter", nil)
	for name, target := range map[string]string{
		"Pictures": s.Path("disk/Pictures"), "Relative": "../disk", "Unplugged": "/media/none/Videos",
		"inside": "Documents", "up": "..", "program": "/usr/bin", "dangling": "../nothing",
	} {
		must(t, os.Symlink(target, s.Path("home/"+name)))
	}
	o := s.Options()
	o.Paths = []string{s.Path("home")}
	_, warnings := warned(s, o)
	if strings.Count(warnings, "\n") != 3 || !strings.Contains(warnings, s.Path("home/Pictures")+" is a link to "+s.Path("disk/Pictures")) {
		t.Errorf("the warnings are:\n%s", warnings)
	}
	o.Paths = append(o.Paths, s.Path("home/Pictures"))
	if _, warnings := warned(s, o); strings.Contains(warnings, "Pictures") {
		t.Errorf("with the link named as well:\n%s", warnings)
	}
}

func TestAFolderThatLostMostOfItsFilesIsNamed(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	for i := range 30 {
		s.Write(fmt.Sprint("large/", i), nil)
		s.Write(fmt.Sprint("small/year/", i%10), nil)
	}
	s.Write("small/one", nil)
	o := s.Options()
	o.Paths = []string{s.Path("large"), s.Path("small")}
	s.BackupWith(o)
	must(t, os.Rename(s.Path("small/year"), s.Path("small/renamed")))
	full, warnings := warned(s, o)
	if warnings != "" {
		t.Errorf("after a rename: %s", warnings)
	}
	// Version 0.1.0 did not count by source.
	full.SourceFiles = nil
	full.Sequence++
	must(t, full.Save(t.Context(), s.Open()))
	must(t, os.RemoveAll(s.Path("small/renamed")))
	o.Time = time.Now().Add(time.Minute)
	if _, warnings := warned(s, o); !strings.Contains(warnings, "small has lost most of its files: it had 11 at its last backup, and has 1") || !strings.Contains(warnings, full.ID()) {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestARestoresPartFilesAreLeftOut(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write(partfile.Name("photo", nil), []byte("half"))
	s.Write("notes.porch-part", nil)
	if got := paths(s, s.Backup()); !slices.Equal(got, []string{"src", "src/notes.porch-part"}) {
		t.Errorf("got %q", got)
	}
}
