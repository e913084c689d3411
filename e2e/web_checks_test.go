package e2e_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/lan"
)

func TestPageChecksKeepUpWithTheStatus(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true})
	home := c.Homes[0]
	tab := openPage(t, home)
	tab.Await("#checks", "2 of 2 other homes are online", "in step with the circle", "no computer is paired")

	// Neither the number of homes nor any concern changes, and nobody presses "Check again".
	laptop := home.Setup("laptop")
	tab.Await("#devices", "laptop")
	if text := tab.Text("#checks"); strings.Contains(text, "no computer is paired") {
		t.Errorf("beside a paired computer the checks say %s", text)
	}
	c.Homes[1].Stop()
	tab.Await("#checks", "1 of 2 other homes are online")
	c.Homes[1].Start()
	tab.Await("#checks", "2 of 2 other homes are online")
	laptop.Porch("backup", lab.Folder(t, 1, 1000)).OK()
	tab.Await("h1", "Everything is safe.")
	if text := tab.Text("#checks"); strings.Contains(text, "no answer") || strings.Contains(text, "No other home is connected") {
		t.Errorf("the checks say %s", text)
	}
}

func TestPageShowsWhatEachHolderSaysAndWhenARestoreWasProved(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	c := lab.NewCircle(t, lab.Spec{Homes: 4, InProcess: true, Flags: []string{"--redundancy", "2/3"}})
	home, diskless, silent := c.Homes[0], c.Homes[1], c.Homes[2]
	laptop := home.Pair("laptop")
	laptop.Store(2, 500_000)
	const snapshot = "a snapshot"
	laptop.Must(laptop.Put(laptop.Context(), archive.NameOf(archive.Snapshots, []byte(snapshot)), strings.NewReader(snapshot), int64(len(snapshot))))
	tab := openPage(t, home)
	tab.Await("h1", "Everything is safe.")
	tab.Await("#circle table", "Has our pieces")
	tab.Await("#checks", "all that is offsite can be read now")
	tab.Await("#devices", "No test restore")
	laptop.Must(laptop.ReportRestore(laptop.Context(), lan.RestoreProof{Unix: time.Now().Add(-73 * time.Hour).Unix(), Files: 1, Bytes: 1}))
	tab.Await("#devices", "A test restore from the other homes worked 3 days ago.")
	tab.Inspect("confirmed")

	away := diskless.BufferDir + ".away"
	if err := os.Rename(diskless.BufferDir, away); err != nil {
		t.Fatal(err)
	}
	silent.Stop()
	tab.Await("h1", "It is not known whether everything is still offsite")
	tab.Await("#circle table", "Its disk does not work", "No word of our pieces lately")
	tab.Await("#devices", "Not confirmed", "sent, but not confirmed lately")
	tab.Await("#checks", "A restore would have to wait for")
	tab.Await("#events", "says that its disk is gone")
	if text := tab.Text("#devices") + tab.Text("#checks"); strings.Contains(strings.ToLower(text), "safe") || strings.Contains(text, "read now") {
		t.Errorf("the page vouches for what it does not know: %s", text)
	}
	tab.Inspect("unconfirmed")

	if err := os.Rename(away, diskless.BufferDir); err != nil {
		t.Fatal(err)
	}
	silent.Start()
	tab.Await("h1", "Everything is safe.")
	tab.Await("#events", "has confirmed its pieces again.")
}
