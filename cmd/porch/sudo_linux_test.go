package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestARunUnderSudoLeavesNothingOfRoots(t *testing.T) {
	need.Root(t)
	const user = 12345
	t.Setenv("SUDO_UID", "12345")
	home := t.TempDir()
	c := unpaired(t, newGateway(t))
	c.state = filepath.Join(home, ".config", "porch")
	c.Write("file", scenetest.Random(1, 100<<10))
	scenetest.Must(t, errors.Join(os.Chown(home, user, user), os.Chown(c.Source, user, user), os.Chown(c.Path("file"), user, user)))
	for _, command := range [][]string{
		{"setup", "--code", c.home.Code(), "--gateway", c.home.LAN, "--name", "laptop"},
		{"schedule", c.Source},
		{"backup"},
		{"restore", "latest", "src/file", "--to", filepath.Join(home, "new", "restored")},
		{"status"},
		{"prune"},
	} {
		c.expect(0, "", command...)
		scenetest.Must(t, filepath.Walk(home, func(path string, info fs.FileInfo, err error) error {
			if st, ok := info.Sys().(*syscall.Stat_t); !ok || st.Uid != user {
				t.Errorf("porch %s left %s to root", command[0], path)
			}
			return err
		}))
	}
}
