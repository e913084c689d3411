// Apicheck fails if the working tree would break a program that was written
// against a release. Run it from the top of the repository, or as "make apidiff".
//
// The comparison is that of golang.org/x/exp/cmd/apidiff. That tool matches a
// type from another package by its name alone, so by default it misses changes
// to the internal types that exported signatures mention. Apicheck has it compare
// internal packages too, and keeps the findings that an outside program can notice.
package main

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	module      = "github.com/porch-backup/porch"
	apidiffTool = "golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5"
)

//go:embed releases.txt
var releases string

// target is a system, and the tree of packages that is promised for it.
type target struct{ goos, goarch, root string }

var targets = []target{
	{"linux", "amd64", module},
	{"darwin", "arm64", module + "/companion"},
	{"windows", "amd64", module + "/companion"},
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "apicheck:", err)
		os.Exit(1)
	}
}

func run() error {
	scratch, err := os.MkdirTemp("", "porch-apicheck")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if _, err := output(".", []string{"GOBIN=" + scratch}, "go", "install", apidiffTool); err != nil {
		return err
	}
	broken := false
	for line := range strings.Lines(releases) {
		commit, version, found := strings.Cut(strings.TrimSpace(line), " ")
		if !found || commit == "#" {
			continue
		}
		released := filepath.Join(scratch, version)
		if err := extract(commit, released); err != nil {
			return fmt.Errorf("getting release %s, which needs a clone with its history: %w", version, err)
		}
		for _, t := range targets {
			changes, err := t.breakingChanges(filepath.Join(scratch, "apidiff"), released)
			if err != nil {
				return err
			}
			fmt.Printf("%s on %s: %d incompatible changes\n", version, t.goos, len(changes))
			for _, change := range changes {
				fmt.Println(change)
				broken = true
			}
		}
	}
	if broken {
		return errors.New("a released name must keep its signature; put it back, and mark it as deprecated if something replaces it")
	}
	return nil
}

// extract writes the files of a commit into a new folder.
func extract(commit, dir string) error {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	if _, err := output(".", nil, "git", "archive", "-o", dir+".tar", commit); err != nil {
		return err
	}
	_, err := output(dir, nil, "tar", "-xf", dir+".tar")
	return err
}

func (t target) env() []string {
	return []string{"GOOS=" + t.goos, "GOARCH=" + t.goarch, "CGO_ENABLED=0"}
}

// breakingChanges compares the source in the folder released with the working tree.
func (t target) breakingChanges(apidiff, released string) ([]string, error) {
	promised, err := loadAPI(released, t)
	if err != nil {
		return nil, err
	}
	exportFile := released + ".export"
	var changes []string
	for _, root := range append([]string{t.root}, promised.packagesOutside(t.root)...) {
		if _, err := output(released, t.env(), apidiff, "-m", "-w", exportFile, root); err != nil {
			return nil, err
		}
		report, err := output(".", t.env(), apidiff, "-m", "-allow-internal", "-incompatible", exportFile, root)
		if err != nil {
			return nil, err
		}
		for line := range strings.Lines(report) {
			if promised.isBrokenBy(line) {
				changes = append(changes, strings.TrimSpace(line))
			}
		}
	}
	return changes, nil
}

// output runs a program in dir, with additions to the environment.
func output(dir string, env []string, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), env...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, stderr.Bytes())
	}
	return string(out), nil
}
