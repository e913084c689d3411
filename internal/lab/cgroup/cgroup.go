// Package cgroup runs a program within a router's memory, and measures how much
// of that it cannot give back.
package cgroup

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/porch-backup/porch/internal/lab/need"
)

// Group is a memory cgroup with no swap, of version 1 or 2.
type Group struct{ dir, limitFile string }

// New makes a group, which is removed when the test ends.
func New(t testing.TB, limit int64) Group {
	t.Helper()
	need.Root(t)
	bytes := strconv.FormatInt(limit, 10)
	parent := "/sys/fs/cgroup/memory"
	files := [][2]string{{"memory.limit_in_bytes", bytes}, {"memory.swappiness", "0"}}
	if _, err := os.Stat(parent); err != nil {
		parent = "/sys/fs/cgroup"
		files = [][2]string{{"memory.max", bytes}, {"memory.swap.max", "0"}}
	}
	dir, err := os.MkdirTemp(parent, "porch")
	if err != nil {
		need.Missing(t, "memory cgroups")
	}
	t.Cleanup(func() { _ = os.Remove(dir) })
	for _, f := range files {
		if err := os.WriteFile(filepath.Join(dir, f[0]), []byte(f[1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Group{dir, filepath.Join(dir, files[0][0])}
}

// SetLimit changes the limit.
func (g Group) SetLimit(bytes int64) error {
	return os.WriteFile(g.limitFile, strconv.AppendInt(nil, bytes, 10), 0o600)
}

// Prefix, put before a command line, runs that in the group.
func (g Group) Prefix() []string {
	return []string{"sh", "-c", `echo $$ >"$0" && exec "$@"`, filepath.Join(g.dir, "cgroup.procs")}
}
