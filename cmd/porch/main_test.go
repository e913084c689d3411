package main

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/version"
)

// computer runs porch inside the test's process, against a real gateway.
type computer struct {
	*scenetest.Scene
	t     *testing.T
	home  *lab.Home
	state string
	typed io.Reader // nil if there is no terminal
}

func unpaired(t *testing.T, home *lab.Home) *computer {
	return &computer{Scene: scenetest.New(t), t: t, home: home, state: t.TempDir()}
}

func newGateway(t *testing.T) *lab.Home {
	home := lab.NewHome(t, "home")
	home.InProcess = true
	return home.Start()
}

// paired returns the first computer of a new home, and the phrase.
func paired(t *testing.T) (*computer, string) {
	c := unpaired(t, newGateway(t))
	return c, decode[struct{ Phrase string }](c, "setup", "--code", c.home.Code(), "--gateway", c.home.LAN, "--name", "laptop").Phrase
}

func (c *computer) folders() (companion.Folders, error) {
	return companion.Folders{State: c.state, Cache: filepath.Join(c.state, "cache")}, nil
}

func (c *computer) run(ctx context.Context, out, errOut io.Writer, args ...string) int {
	a := &app{in: c.typed, out: out, errOut: errOut, interactive: c.typed != nil, folders: c.folders}
	return a.run(ctx, args)
}

// expect fails the test unless a command ends with code and says all of some
// things, separated by "|". It returns the standard output.
func (c *computer) expect(code int, says string, args ...string) string {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), lab.Patience)
	defer cancel()
	var out, errOut lab.Log
	got := c.run(ctx, &out, &errOut, args...)
	for part := range strings.SplitSeq(says, "|") {
		if got != code || !strings.Contains(out.String()+errOut.String(), part) {
			c.t.Fatalf("porch %q ended with %d; want %d and %q in:\n%s%s", args, got, code, part, &out, &errOut)
		}
	}
	return out.String()
}

func decode[T any](c *computer, args ...string) (value T) {
	c.t.Helper()
	scenetest.Must(c.t, json.Unmarshal([]byte(c.expect(0, "", append(args, "--json")...)), &value))
	return value
}

func TestWrongUsage(t *testing.T) {
	t.Parallel()
	c := unpaired(t, nil)
	for line, says := range map[string]string{
		"bakup":                     "Did you mean this?|backup",
		"backup --nonsense":         "unknown flag",
		"backup x --wait soon":      "expected buffered, offsite, safe or offloaded",
		"wait":                      "accepts 1 arg",
		"wait soon":                 "not a stage",
		"wait safe --timeout fast":  "--timeout",
		"restore latest":            `"to" not set`,
		"hold dir":                  `"size" not set`,
		"hold dir --size lots":      "--size",
		"forget":                    "either the IDs",
		"forget --keep-last 0":      "at least one",
		"forget abcd --keep-last 1": "either the IDs",
		"forget --keep-last -1":     "--keep-last",
		"check --read-data 300%":    "300%",
		"setup":                     "--code",
		"recover --code x":          "--phrase-file",
		"service":                   "install or uninstall",
	} {
		if out := c.expect(exitUsage, says+"|--help", strings.Fields(line)...); out != "" {
			t.Errorf("porch %s wrote %q to standard output", line, out)
		}
	}
	c.expect(exitFailed, "not paired|porch setup", "snapshots")
}

func TestHelpAndCompletion(t *testing.T) {
	t.Parallel()
	c := unpaired(t, nil)
	for _, cmd := range new(app).commands().Commands() {
		c.expect(0, "Examples:|porch "+cmd.Name(), cmd.Name(), "--help")
	}
	c.expect(0, "porch "+version.String(), "--version")
	c.expect(0, "porch "+version.String(), "version")
	c.expect(0, "complete", "completion", "bash")
	c.expect(0, "offloaded", cobra.ShellCompRequestCmd, "wait", "")
}

func TestADayWithPorch(t *testing.T) {
	t.Parallel()
	c, _ := paired(t)
	c.expect(exitFailed, "already paired", "setup", "--code", c.home.Code())
	c.expect(exitUsage, "name the folders", "backup")
	c.expect(0, `"every_seconds":21600|"paths":[]|"yearly":5`, "schedule", "--off", "--every", "6h", "--json")
	c.Write("letter.txt", []byte("first"))
	c.Write("odd/\x1b[2J\xff", scenetest.Random(1, 100<<10))
	c.Write("junk.tmp", nil)
	c.expect(0, "new      "+c.Path("letter.txt")+"|would read 2 of 2 files", "backup", c.Source, "-n", "-e", "*.tmp")
	c.expect(0, "[]", "snapshots", "--json")

	first := decode[backupResult](c, "backup", c.Source)
	if first.Files != 3 || first.BytesRead != 100<<10+5 || first.BytesSent < 100<<10 {
		t.Errorf("%+v", first)
	}
	c.Write("letter.txt", []byte("second"))
	c.expect(0, "Read 6 B|none of it is offsite", "backup", c.Source)
	c.expect(exitFailed, "does not exist", "backup", c.Path("missing"))
	c.expect(0, "All |is buffered", "wait", "buffered")
	c.expect(exitFailed, "timed out after", "wait", "safe", "--timeout", "100ms")
	c.expect(0, "laptop|in 2 snapshots|none against fire", "status")
	c.expect(0, first.Snapshot+"|buffered|"+c.Source, "snapshots")
	lab.Eventually(t, func() error { // completion gives the gateway only a moment
		out := c.expect(0, "latest", cobra.ShellCompRequestCmd, "restore", "")
		return lab.Unless(strings.Contains(out, first.Snapshot), "completion offers %q", out)
	})
	if out := c.expect(0, `src/letter.txt|"src/odd/\x1b[2J\xff"|-rw-r--r--`, "ls", "-l"); strings.Contains(out, "\x1b") {
		t.Error("a name reached the terminal unquoted")
	}
	c.expect(0, `"path_base64":"c3JjL29kZC8bWzJK/w=="`, "ls", "latest", "src/odd", "--json")
	c.expect(0, "M src/letter.txt|1 modified", "diff", first.Snapshot)

	target := t.TempDir()
	c.expect(0, "Restored 1 file, 5 B", "restore", first.Snapshot[:6], c.Path("letter.txt"), "--to", target)
	c.expect(exitFailed, "src/letter.txt: something different|--overwrite", "restore", "latest", "--to", target)
	c.expect(0, "Restored 1 file", "restore", "today", "--to", target, "--overwrite")
	scenetest.Describe(t, c.Source).Expect(t, filepath.Join(target, "src"))

	c.expect(0, first.Snapshot+"|keep: last|Would forget 1 snapshot", "forget", "--keep-last", "1", "--dry-run")
	c.expect(0, "Forgot 1 snapshot|Deleted", "forget", "--keep-last", "1", "--prune")
	c.expect(0, "nothing to delete", "prune", "--max-repack", "0")
	scenetest.Must(t, os.RemoveAll(filepath.Join(c.state, "cache")))
	c.expect(0, "Read back|No problems in 1 snapshot", "check", "--read-data", "100%")
}

func TestASecondComputerJoinsAndALostOneIsRecovered(t *testing.T) {
	t.Parallel()
	first, words := paired(t)
	second := unpaired(t, first.home)
	if out := second.expect(0, `"name":"desk"`, "setup", "--code", first.home.Code(), "--gateway", first.home.LAN, "--name", "desk", "--json"); strings.Contains(out, "phrase") {
		t.Errorf("a second computer was shown %s", out)
	}
	second.Write("file", []byte("of the desk"))
	second.expect(0, "", "backup", second.Source)
	first.expect(0, "[]", "snapshots", "--json")

	third := unpaired(t, first.home)
	args := []string{"recover", "--code", first.home.Code(), "--gateway", first.home.LAN}
	third.Write("words", []byte("\ufeff"+strings.ToUpper(strings.ReplaceAll(words, " ", ",\r\n"))))
	third.expect(exitFailed, "--name|desk|laptop", append(args, "--phrase-file", third.Path("words"))...)
	third.typed = strings.NewReader("zoo " + words + "\n" + strings.Replace(words, " ", "\n", 1) + "\n")
	third.expect(0, `this has 25|1 of 24 so far|the backups of "desk"`, append(args, "--name", "desk")...)
	target := t.TempDir()
	third.expect(0, "", "restore", "latest", "--to", target)
	scenetest.Describe(t, second.Source).Expect(t, filepath.Join(target, "src"))
}
