package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab/need"
)

func TestTheServiceTakesNoFolderButItsOwn(t *testing.T) {
	// These stand in for the user porch, who owns nothing here.
	const script = `. ../openwrt/porch/usr/share/porch/disk.sh
		find() { case $* in *-user*) echo other ;; *) command find "$@" ;; esac; }
		chown() { echo taken; }
		own "$0" porch-disk`
	for _, c := range []struct {
		holds string
		mode  os.FileMode
		taken bool
	}{
		{"", 0o755, true},
		{"lost+found", 0o755, true},
		{"porch-disk index", 0o755, true},
		{"photos", 0o755, false},
		{".photos", 0o755, false},
		{"photos porch-disk", 0o777, false},
	} {
		dir := t.TempDir()
		for name := range strings.FieldsSeq(c.holds) {
			must(0, os.Mkdir(filepath.Join(dir, name), 0o755))
		}
		must(0, os.Chmod(dir, c.mode))
		if out, err := exec.Command(need.Tool(t, "sh"), "-c", script, dir).CombinedOutput(); err != nil || (string(out) == "taken\n") != c.taken {
			t.Errorf("a folder of mode %o with %q: %q, %v", c.mode, c.holds, out, err)
		}
	}
}
