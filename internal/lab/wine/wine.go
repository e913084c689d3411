//go:build linux

// Package wine runs the Windows build of porch for a test.
//
// Wine is not Windows. It has no symbolic links, cloud files or Task Scheduler
// that runs anything, so no test here says how Porch does with those.
package wine

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

// Programs is the folder that has porch.exe and porchw.exe.
const Programs = `C:\Program Files\Porch`

// Computer is one Wine prefix, with porch installed.
type Computer struct {
	// Home is the user's folder, such as C:\users\root.
	Home string

	t       testing.TB
	prefix  string
	workDir string
	host    *netlab.Host
}

// New boots a computer inside a network namespace, and ends its programs with the test.
func New(t testing.TB, host *netlab.Host) *Computer {
	t.Helper()
	need.Time(t)
	need.Tool(t, "wine")
	need.Tool(t, "wineserver")
	linker := need.Tool(t, "x86_64-w64-mingw32-ld")
	c := &Computer{t: t, prefix: t.TempDir(), host: host}
	c.workDir = c.prefix

	// A server in the foreground is this test's own child, and serves only this
	// prefix. Told to stop, it ends the prefix's programs first.
	server := c.start(t, nil, "wineserver", "--foreground", "--persistent")
	t.Cleanup(func() {
		server.Signal(os.Interrupt)
		server.Wait()
	})
	lab.Eventually(t, func() error {
		// Signal 0 only asks whether the prefix has a server.
		return lab.Unless(c.start(t, nil, "wineserver", "--kill=0").Wait().Code == 0, "no wineserver: %s", server.Stderr)
	})
	c.boot()
	c.removeLinks()
	c.workDir = c.Path(`C:\`)
	c.addProcessPrng(linker)
	c.build("porch", "-s -w")
	c.build("porchw", "-s -w -H=windowsgui")
	c.Home = c.Run(t, "cmd", "/c", "echo", "%USERPROFILE%").OK()
	return c
}

// boot fills the prefix. The system's programs that this starts stay running, so
// they must not inherit pipes that the test would wait on.
func (c *Computer) boot() {
	c.t.Helper()
	cmd := c.host.Command("wine", "wineboot", "--init")
	cmd.Env = append(os.Environ(), c.environment()...)
	if err := cmd.Run(); err != nil {
		c.t.Fatalf("wineboot: %v", err)
	}
}

// removeLinks closes the ways out of the prefix: drive Z, which is all of Linux,
// and the links that Wine makes of Documents and its like.
func (c *Computer) removeLinks() {
	c.t.Helper()
	err := os.Remove(filepath.Join(c.prefix, "dosdevices", "z:"))
	folders, _ := filepath.Glob(c.Path(`C:\users\*\*`))
	for _, path := range folders {
		if _, notLink := os.Readlink(path); notLink == nil {
			err = errors.Join(err, os.Remove(path), os.Mkdir(path, 0o755))
		}
	}
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *Computer) environment() []string {
	return []string{
		"WINEPREFIX=" + c.prefix,
		"HOME=" + c.prefix,
		"XDG_CONFIG_HOME=", "DISPLAY=", "WAYLAND_DISPLAY=", "PORCH_HOME=",
		"WINEDEBUG=-all", "WINEDLLOVERRIDES=mscoree,mshtml,winemenubuilder.exe=", "LC_ALL=C.UTF-8",
	}
}

// addProcessPrng supplies a function that Go's runtime needs and Wine 8 lacks.
func (c *Computer) addProcessPrng(linker string) {
	c.t.Helper()
	dll := c.Path(`C:\windows\system32\bcryptprimitives.dll`)
	if _, err := os.Stat(dll); err == nil {
		return
	}
	c.Write(c.t, `C:\prng.def`, "LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
	c.host.Run("", linker, "--shared", "-e", "0", "-o", dll, c.Path(`C:\prng.def`))
}

func (c *Computer) build(program, ldflags string) {
	c.t.Helper()
	cmd := exec.Command("go", "build", "-ldflags", ldflags, "-o", c.Path(Programs+`\`+program+".exe"), "github.com/porch-backup/porch/cmd/"+program)
	cmd.Env = append(os.Environ(), "GOOS=windows", "GOARCH=amd64")
	if out, err := cmd.CombinedOutput(); err != nil {
		c.t.Fatalf("building %s: %v\n%s", program, err, out)
	}
}

// Path returns where Linux has a path of drive C.
func (c *Computer) Path(windowsPath string) string {
	return filepath.Join(c.prefix, "drive_c", strings.ReplaceAll(windowsPath[len("C:"):], `\`, "/"))
}

// Write makes a file on drive C, and the folders above it.
func (c *Computer) Write(t testing.TB, windowsPath, content string) {
	t.Helper()
	path := c.Path(windowsPath)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
}

func (c *Computer) start(t testing.TB, env []string, line ...string) *lab.Process {
	t.Helper()
	return lab.Start(t, append(c.environment(), env...), nil, slices.Concat(c.host.Prefix(), []string{"env", "--chdir", c.workDir}, line)...)
}

// Start starts a Windows program, with more variables in its environment.
func (c *Computer) Start(t testing.TB, env []string, line ...string) *lab.Process {
	t.Helper()
	return c.start(t, env, append([]string{"wine"}, line...)...)
}

// Run runs a Windows program to its end.
func (c *Computer) Run(t testing.TB, line ...string) lab.Result {
	t.Helper()
	return c.Start(t, nil, line...).Wait()
}
