package e2e_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
)

var longAgo = time.Unix(1e9, 0)

// eachFile visits the plain files of a gateway.
func eachFile(h *lab.Home, visit func(path string, info fs.FileInfo)) {
	for _, dir := range []string{h.StateDir, h.BufferDir} {
		_ = filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
			if err == nil && info.Mode().IsRegular() { // the gateway's temporary files come and go
				visit(path, info)
			}
			return nil
		})
	}
}

func isReadyAndUnclaimed(s status.Status) bool {
	return s.Buffer.Ready && s.Gateway.Home == nil && s.Circle.Key == nil && len(s.Vaults) == 0 && s.Held.Blocks == 0
}

func TestResetSaysWhatIsLostAndLeavesNothingOfItsOwn(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 3})
	host := slices.IndexFunc(c.Homes, func(h *lab.Home) bool { return h.Status().Circle.Hosting })
	home, friend := c.Homes[host], c.Homes[(host+1)%3]
	folder := lab.Folder(t, 3, 20_000)
	laptop := home.Setup("laptop")
	laptop.Porch("backup", folder, "--wait", "safe").OK()
	friend.Setup("theirs").Porch("backup", folder, "--wait", "safe").OK()
	home.Porchd("restic", "server").OK()
	home.Porchd("token").OK()
	home.Porchd("pause").OK()
	laptop.Porch("backup", lab.Folder(t, 1, 30_000)).OK()
	before := home.Status().Gateway.Key

	refused := home.Porchd("reset")
	refused.Fails(1, "nothing is reset")
	for _, loss := range []string{"is not offsite, and is lost for good", "Only the 24 words", "Other homes lose", "loses its coordinator", "laptop"} {
		if !strings.Contains(refused.Stdout, loss) {
			t.Errorf("no %q in:\n%s", loss, refused.Stdout)
		}
	}
	home.Porchd("reset", "--dry-run", "--yes").OK()
	home.Stop()
	if home.Start().Status().Gateway.Key != before {
		t.Fatal("the gateway was reset without a yes")
	}

	strangers := []string{filepath.Join(home.StateDir, "notes.txt"), filepath.Join(home.BufferDir, "albums", "2024", "20240101120000000.jpg"), filepath.Join(home.BufferDir, "photo.jpg")}
	for _, path := range strangers {
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte("mine"), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	eachFile(home, func(path string, _ fs.FileInfo) { _ = os.Chtimes(path, longAgo, longAgo) })
	home.Porchd("reset", "--yes").OK()
	home.Await("it is empty", isReadyAndUnclaimed)
	var left []string
	eachFile(home, func(path string, info fs.FileInfo) {
		if info.ModTime().Equal(longAgo) {
			left = append(left, path)
		}
	})
	if !slices.Equal(left, strangers) {
		t.Errorf("the reset leaves %q, want %q", left, strangers)
	}

	// As it said, the words bring back what was offsite.
	recovered, result := home.Recover(laptop.Phrase, friend.Status().Circle.Address)
	result.OK()
	recovered.Restores(folder)
}

func TestResetCanLeaveTheDiskToBeAdoptedAgain(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t, "alone").Start()
	folder := lab.Folder(t, 3, 20_000)
	laptop := home.Setup("laptop")
	laptop.Porch("backup", folder).OK()
	home.Porchd("reset", "--yes", "--keep-disk").OK()
	home.Await("the disk is another gateway's", complains("another gateway's buffer"))

	// Nor does a further reset erase a disk that is not the gateway's own.
	home.Porchd("reset", "--yes").OK()
	home.Await("the disk is still another gateway's", complains("another gateway's buffer"))
	home.Porchd("adopt-disk", "--from-old-gateway").OK()
	recovered, result := home.Recover(laptop.Phrase, "none")
	result.OK()
	recovered.Restores(folder)
}

func TestThePageUndoesASetupByMistakeButEndsNoData(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	home := lab.NewHome(t, "Elm Street").Start()
	tab := openPage(t, home)
	home.Setup("mistake")
	tab.Click("Reset this gateway")
	tab.Await("dialog", "can no longer back up here: mistake")
	tab.Inspect("reset")
	tab.Click("Reset it")
	home.Await("it is empty", isReadyAndUnclaimed)
	tab.Await("main", "Log in to see more")
	logInToPage(tab)

	// A backup that arrives while the dialog is open counts too.
	laptop := home.Setup("laptop")
	tab.Click("Reset this gateway")
	tab.Await("dialog", "Reset it")
	laptop.Porch("backup", lab.Folder(t, 1, 1000)).OK()
	tab.Click("Reset it")
	tab.Await("dialog [role=alert]", "holds data")
	tab.Press("Escape")
	tab.Click("Reset this gateway")
	tab.Await("dialog", "holds data", "lost for good")
	tab.Inspect("reset-refused")
	laptop.Porch("snapshots").OK()
}
