package agent_test

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/lab"
)

// The two files are as this version stores them, and every later one must read them.
func TestAStoredNameIsKeptUntilAStoredResetIsCarriedOut(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t, "home", "--name", "")
	home.InProcess = true
	home.Start().Stop()
	store := func(name, digits string) {
		data, _ := hex.DecodeString(digits)
		if err := os.WriteFile(filepath.Join(home.StateDir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	store("name", "0163456c6d5ecbf025")
	before := home.Start().Status().Gateway
	if before.Name != "Elm" {
		t.Errorf("the home is called %q", before.Name)
	}
	home.Stop()

	// The power failed just after the order to reset, which leaves the disk and the login alone.
	store("reset", "01a102f5bea3eb3f")
	home.Launch()
	after := home.Await("it finds the old gateway's disk", func(s status.Status) bool { return s.Buffer.Disk == disk.Different }).Gateway
	if after.Key == before.Key || after.Name != "" {
		t.Errorf("the gateway is still %+v", after)
	}
	home.Stop()
	home.Launch()
	home.Await("it is not reset again", func(s status.Status) bool { return s.Gateway.Key == after.Key })
}
