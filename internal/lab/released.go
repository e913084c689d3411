package lab

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/porch-backup/porch/internal/lab/need"
)

// firstRelease is the commit of 0.1.0.
const firstRelease = "9408c42b2aeb925782d01bfc53c46527ae9e9d00"

// Released builds one of 0.1.0's programs from its commit, once, and returns its path.
func Released(t testing.TB, name string) string {
	t.Helper()
	need.Time(t)
	need.Tool(t, "git")
	need.Tool(t, "tar")
	if binDir == "" {
		t.Fatal("this package's TestMain must call lab.Main")
	}
	if _, err := run(".", "git", "cat-file", "-e", firstRelease); err != nil {
		need.Missing(t, "the commit of 0.1.0 in this clone")
	}
	path := filepath.Join(binDir, name+"-0.1.0")
	build, _ := builds.LoadOrStore(path, sync.OnceValue(func() error {
		source, err := releasedSource()
		if err == nil {
			_, err = run(source, "go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", path, "./cmd/"+name)
		}
		return err
	}))
	if err := build.(func() error)(); err != nil {
		t.Fatal(err)
	}
	return path
}

// releasedSource unpacks the source of 0.1.0, and returns its folder.
var releasedSource = sync.OnceValues(func() (string, error) {
	source := filepath.Join(binDir, "source-0.1.0")
	if err := os.Mkdir(source, 0o700); err != nil {
		return "", err
	}
	root, err := run(".", "git", "rev-parse", "--show-toplevel")
	if err != nil {
		return "", err
	}
	if _, err := run(root, "git", "archive", "-o", source+".tar", firstRelease); err != nil {
		return "", err
	}
	_, err = run(source, "tar", "-xf", source+".tar")
	return source, err
})

// run runs a command line in a folder, and returns its trimmed output.
func run(dir string, line ...string) (string, error) {
	cmd := exec.Command(line[0], line[1:]...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%v: %w\n%s", line, err, out)
	}
	return strings.TrimSpace(string(out)), nil
}
