package e2e_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/companion/textfile"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/netlab"
	"github.com/porch-backup/porch/internal/lab/wine"
)

// windowsWorld is one Windows computer and the gateways around it, in a network
// namespace that has only loopback.
type windowsWorld struct {
	*wine.Computer
	host *netlab.Host
}

func (w windowsWorld) gateway(t *testing.T, name string) *lab.Home {
	h := lab.NewHome(t, name)
	h.Prefix = w.host.Prefix()
	return h.Start()
}

func (w windowsWorld) linuxDevice(t *testing.T) *lab.Device {
	d := lab.NewDevice(t)
	d.Prefix = w.host.Prefix()
	return d
}

// windowsDevice is porch.exe with a state folder, which is empty for the usual one.
type windowsDevice struct {
	windowsWorld
	t     *testing.T
	state string
}

func (d windowsDevice) porch(args ...string) lab.Result {
	d.t.Helper()
	return d.Start(d.t, []string{"PORCH_HOME=" + d.state}, append([]string{wine.Programs + `\porch.exe`}, args...)...).Wait()
}

// setup returns the phrase, if the device is its home's first.
func (d windowsDevice) setup(home *lab.Home, name string) string {
	d.t.Helper()
	return lab.JSON[struct{ Phrase string }](d.porch("setup", "--code", home.Code(), "--gateway", home.LAN, "--name", name, "--json")).Phrase
}

// attributes returns which of S, H and R a file or folder has.
func (d windowsDevice) attributes(path string) string {
	d.t.Helper()
	line := d.Run(d.t, "attrib", "/d", path).OK()
	letters, _, _ := strings.Cut(line, `C:\`)
	return strings.Join(regexp.MustCompile(`[SHR]`).FindAllString(letters, -1), "")
}

// Booting Wine is the slow part, so the stories share one computer.
func TestWindows(t *testing.T) {
	t.Parallel()
	host := netlab.New(t).Host
	w := windowsWorld{wine.New(t, host), host}
	t.Run("BackupsCrossSystemsAndSurviveAFire", w.crossSystems)
	t.Run("HiddenAndSystemAttributes", w.keepsAttributes)
	t.Run("Service", w.service)
	t.Run("KnownFolders", w.knownFolders)
	t.Run("PathsAsPeopleTypeThem", w.typedPaths)
	t.Run("Installer", w.installer)
}

// A home has a Windows and a Linux computer, and its friend's Windows computer
// holds the blocks.
func (w windowsWorld) crossSystems(t *testing.T) {
	home, friend := w.gateway(t, "home"), w.gateway(t, "friend")
	home.Join(friend.Invite())
	holder := windowsDevice{w, t, `C:\holder`}
	holder.setup(friend, "desktop")
	w.Write(t, `C:\held\readme.txt`, "")
	holder.porch("hold", `C:\held`, "--size", "1GB").OK()
	w.Start(t, []string{"PORCH_HOME=" + holder.state}, wine.Programs+`\porch.exe`, "run")

	pc := windowsDevice{w, t, ""}
	phrase := pc.setup(home, "pc")
	documents := w.Path(`C:\papers`)
	lab.AddFiles(t, documents, "scan", 4, 200_000)
	w.Write(t, `C:\papers\Größe 写真 🎂\empty.txt`, "")
	w.Write(t, `C:\papers\`+strings.Repeat(`a rather long folder name\`, 12)+"deep.txt", "beyond MAX_PATH")
	pc.porch("backup", `C:\papers`).OK()
	pc.porch("restore", "latest", "--to", `C:\same`).OK()
	lab.SameTree(t, documents, w.Path(`C:\same\papers`))
	if files := lab.Files(w.Path(`C:\same`)); len(files) != len(lab.Files(documents)) {
		t.Errorf("the restore left more than was asked for: %q", files)
	}

	laptop, photos := w.linuxDevice(t), lab.Folder(t, 4, 200_000)
	laptop.Porch("setup", "--code", home.Code(), "--gateway", home.LAN, "--name", "laptop").OK()
	awkward := []string{"what?.txt", "nul", "Readme", "README", "ends with a dot."}
	for _, name := range awkward {
		if err := os.WriteFile(filepath.Join(photos, name), []byte(name), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	laptop.Porch("backup", photos, "--wait", "offloaded").OK()
	pc.porch("wait", "offloaded").OK()

	// After the fire, and with the friend's cache gone, only Windows has the blocks.
	friend.Await("its own copies are only a cache", func(s status.Status) bool { return s.Held.OnGatewayBytes == 0 })
	home.Erase()
	friend.Stop()
	lab.Empty(t, filepath.Join(friend.BufferDir, "blocks"))
	friend.Start()
	replacement := w.gateway(t, "replacement")
	w.Write(t, `C:\phrase.txt`, "\ufeff"+phrase+"\r\n")
	recoverAs := func(name, phraseFile string) []string {
		return []string{"recover", "--name", name, "--code", replacement.Code(), "--gateway", replacement.LAN, "--circle", friend.Invite(), "--phrase-file", phraseFile}
	}

	newPC := windowsDevice{w, t, `C:\new`}
	newPC.porch(recoverAs("laptop", `C:\phrase.txt`)...).OK()
	newPC.porch("restore", "latest", "--to", `C:\from linux`).OK()
	lab.SameTree(t, filepath.Join(photos, "album0"), w.Path(`C:\from linux\photos\album0`))
	if got, want := contents(t, w.Path(`C:\from linux`)), contents(t, photos); !slices.Equal(got, want) {
		t.Errorf("Windows got %d files of %d, or not the same", len(got), len(want))
	}

	newLaptop := w.linuxDevice(t)
	newLaptop.Porch(recoverAs("pc", w.Path(`C:\phrase.txt`))...).OK()
	newLaptop.Restores(documents)
}

// contents returns what the files under a folder hold, whatever their names.
func contents(t *testing.T, root string) (all []string) {
	for _, path := range lab.Files(root) {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, string(content))
	}
	slices.Sort(all)
	return all
}

func (w windowsWorld) keepsAttributes(t *testing.T) {
	pc := windowsDevice{w, t, `C:\attributes state`}
	pc.setup(w.gateway(t, "home"), "pc")
	want := map[string]string{`plain.txt`: "", `hidden.txt`: "H", `desktop.ini`: "SH", `locked.txt`: "HR", `AppData`: "H", `AppData\inner.txt`: ""}
	for name := range want {
		if name != "AppData" {
			w.Write(t, `C:\marked\`+name, name)
		}
	}
	for name, letters := range want {
		for _, letter := range letters {
			w.Run(t, "attrib", "+"+string(letter), "/d", `C:\marked\`+name).OK()
		}
	}
	pc.porch("backup", `C:\marked`).OK()
	pc.porch("restore", "latest", "--to", `C:\marked copy`).OK()
	for name, letters := range want {
		if got := pc.attributes(`C:\marked copy\marked\` + name); got != letters {
			t.Errorf("%s has the attributes %q, want %q", name, got, letters)
		}
	}

	const plain = `C:\marked copy\marked\plain.txt`
	w.Run(t, "attrib", "+H", plain).OK()
	pc.porch("restore", "latest", "--to", `C:\marked copy`, "--overwrite").OK()
	if got := pc.attributes(plain); got != "" {
		t.Errorf("a file that was hidden later has %q after --overwrite", got)
	}
}

// Wine's Task Scheduler runs nothing, so a script stands in for schtasks, and the
// test starts what the task names.
func (w windowsWorld) service(t *testing.T) {
	pc := windowsDevice{w, t, `C:\service state`}
	pc.setup(w.gateway(t, "home"), "pc")
	w.Write(t, `C:\scheduled\file.txt`, "x")
	pc.porch("schedule", `C:\scheduled`).OK()

	const log = `C:\service state\porch.log`
	w.Start(t, nil, wine.Programs+`\porchw.exe`, "--log", log, "--home", pc.state)
	logged := func(pattern string, times int) (last []string) {
		t.Helper()
		lab.Eventually(t, func() error {
			text, _ := os.ReadFile(w.Path(log))
			all := regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1)
			if len(all) >= times {
				last = all[len(all)-1]
			}
			return lab.Unless(last != nil, "no %q in the log:\n%s", pattern, text)
		})
		return last
	}
	logged("backed up", 1)

	w.Write(t, `C:\stand-in\schtasks.cmd`, "@echo %* >>C:\\stand-in\\calls.txt\r\n")
	service := func(verb string) lab.Result {
		return w.Start(t, []string{"PORCH_HOME=" + pc.state, `WINEPATH=C:\stand-in`}, wine.Programs+`\porch.exe`, "service", verb, "--json").Wait()
	}
	installed := lab.JSON[struct {
		File, Log string
		Running   bool
	}](service("install"))
	task, err := textfile.Read(w.Path(installed.File))
	if err != nil || !installed.Running || installed.Log != log || !strings.Contains(task, wine.Programs+`\porchw.exe`) {
		t.Errorf("it installed %+v, %v:\n%s", installed, err, task)
	}

	const started = `process (\d+) started porch.exe as process (\d+)`
	w.Run(t, "taskkill", "/f", "/pid", logged(started, 1)[2]).OK()
	logged("porch.exe has ended", 1)
	logged("INF running", 2)

	// This is how the Task Scheduler ends a task.
	w.Run(t, "taskkill", "/f", "/pid", logged(started, 2)[1]).OK()
	lab.Eventually(t, func() error {
		return lab.Unless(!lab.JSON[struct{ Running bool }](pc.porch("status", "--json")).Running, "porch.exe outlives porchw.exe")
	})
	service("uninstall").OK()
	calls, _ := os.ReadFile(w.Path(`C:\stand-in\calls.txt`))
	ownName := regexp.MustCompile(`/TN "Porch \(.*` + regexp.QuoteMeta(filepath.Base(w.Path(w.Home))) + `\)"`)
	if len(ownName.FindAll(calls, -1)) != 4 {
		t.Errorf("creating, running, ending and deleting the user's own task took:\n%s", calls)
	}
}

func (w windowsWorld) knownFolders(t *testing.T) {
	pc := windowsDevice{w, t, `C:\folders state`}
	pc.setup(w.gateway(t, "home"), "pc")
	documents, moved := w.Home+`\Documents`, w.Home+`\OneDrive\Dokumente`
	w.Write(t, documents+`\desktop.ini`, "left behind")
	pc.porch("schedule", documents).OK()

	w.Write(t, moved+`\thesis.odt`, "x")
	w.Run(t, "reg", "add", `HKCU\Software\Microsoft\Windows\CurrentVersion\Explorer\User Shell Folders`, "/v", "Personal", "/d", moved, "/f").OK()
	warning := "your Documents folder is now " + moved
	pc.porch("backup").Fails(0, warning)
	service := w.Start(t, []string{"PORCH_HOME=" + pc.state}, wine.Programs+`\porch.exe`, "run")
	lab.Eventually(t, func() error {
		return lab.Unless(strings.Contains(service.Stderr.String(), warning), "the service says only:\n%s", service.Stderr)
	})

	pc.porch("schedule", moved).OK()
	if r := pc.porch("backup"); r.Code != 0 || strings.Contains(r.Stderr, "Documents folder") {
		t.Errorf("with the new place scheduled, it ended with %d: %s", r.Code, r.Stderr)
	}
}

// cmd.exe expands no tilde, and Windows does not care for the case of a name.
func (w windowsWorld) typedPaths(t *testing.T) {
	pc := windowsDevice{w, t, `C:\paths state`}
	pc.setup(w.gateway(t, "home"), "pc")
	w.Write(t, `C:\data\Ex\x.TMP`, "scratch")
	for _, spelling := range []string{`C:\data\Ex`, `c:\data\ex`} {
		w.Write(t, `C:\data\Ex\note.txt`, spelling)
		pc.porch("backup", spelling, "--exclude", "*.tmp").OK()
	}

	pc.porch("restore", "latest", `C:\data\Ex`, "--to", `~\restored`).OK()
	if got := contents(t, w.Path(w.Home+`\restored`)); !slices.Equal(got, []string{`c:\data\ex`}) {
		t.Errorf("the home folder got %q, and not just the newer note", got)
	}
	pc.porch("forget", "--keep-last", "1").OK()
	if list := lab.JSON[[]struct{ ID string }](pc.porch("snapshots", "--json")); len(list) != 1 {
		t.Errorf("the two spellings are %d series", len(list))
	}
}
