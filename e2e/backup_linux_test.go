package e2e_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestABackupOutlivesTheReaderOfItsOutput(t *testing.T) {
	need.Time(t)
	t.Parallel()
	device := lab.NewHome(t, "home").Start().Setup("laptop")
	folder := lab.Folder(t, 3, 1000)
	missing := t.TempDir() // naming it is the first thing that the backup prints
	device.Porch("schedule", folder, missing).OK()
	reader, writer, err := os.Pipe()
	if err != nil || reader.Close() != nil || os.Remove(missing) != nil {
		t.Fatal("cannot close a pipe and remove a folder")
	}
	defer writer.Close()
	backup := exec.CommandContext(t.Context(), lab.Program(t, "porch"), "backup")
	backup.Env = append(os.Environ(), "PORCH_HOME="+device.Dir)
	backup.Stdout = writer
	backup.Stderr = writer
	if err := backup.Run(); backup.ProcessState.ExitCode() != 3 {
		t.Errorf("it ended with %v", err)
	}
	device.Restores(folder)
}

func TestABackupLeavesOutTheMountOfItsSnapshots(t *testing.T) {
	need.Time(t)
	need.Root(t)
	if _, err := os.Stat("/dev/fuse"); err != nil {
		need.Missing(t, "/dev/fuse")
	}
	t.Parallel()
	device := lab.NewHome(t, "home").Start().Setup("laptop")
	folder := lab.Folder(t, 3, 1000)
	dir := filepath.Join(folder, "backups")
	if err := os.Mkdir(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	device.Porch("backup", folder).OK()
	defer device.Start("mount", dir).Stop()
	lab.Eventually(t, func() error {
		_, err := os.Lstat(filepath.Join(dir, "latest"))
		return err
	})
	if result := device.Porch("backup", folder, "--json"); !strings.Contains(result.Stdout, `"files":3,`) {
		t.Errorf("the result is %q", result.Stdout)
	}
}
