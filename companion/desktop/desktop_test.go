package desktop

import (
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/textfile"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestDefinitionsSurviveAwkwardPaths(t *testing.T) {
	for goos, want := range map[string][]string{
		"linux":   {`ExecStart="/o & p/100%%/porch" run`, `Environment="PORCH_HOME=/<state>"`},
		"darwin":  {"/o & p/100%/porch", "/<state>"},
		"windows": {`set "PORCH_HOME=/<state>"&& "/o & p/100%/porch" run`, "Zo\u00eb"},
	} {
		s, err := Session{OS: goos, Program: "/o & p/100%/porch", PorchHome: "/<state>", User: "Zo\u00eb"}.Service()
		if err != nil {
			t.Fatal(err)
		}
		text, _ := textfile.Decode(s.Definition)
		if goos != "linux" {
			text = characterData(t, text)
		}
		for _, part := range want {
			if !strings.Contains(text, part) {
				t.Errorf("on %s, %q is not in:\n%s", goos, part, text)
			}
		}
	}
}

func characterData(t *testing.T, document string) (text string) {
	decoder := xml.NewDecoder(strings.NewReader(document))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return text
		} else if err != nil {
			t.Fatal(err)
		} else if data, ok := token.(xml.CharData); ok {
			text += string(data)
		}
	}
}

func TestInstallAndUninstall(t *testing.T) {
	need.Time(t)
	dir := t.TempDir()
	standIn := func(script string) {
		if err := os.WriteFile(filepath.Join(dir, "systemctl"), []byte("#!"+need.Tool(t, "/bin/sh")+"\n"+script), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PATH", dir)
	s, _ := Session{OS: "linux", Program: "/porch", ConfigDir: dir}.Service()
	standIn(`echo "$2" >> "$0.log"`)
	if err := s.Install(t.Context()); err != nil {
		t.Fatal(err)
	}
	existed, err := s.Uninstall(t.Context())
	if log, _ := os.ReadFile(filepath.Join(dir, "systemctl.log")); !existed || err != nil || string(log) != "daemon-reload\nenable\nrestart\ndisable\n" {
		t.Errorf("%v, %v, after:\n%s", existed, err, log)
	}
	standIn("echo no bus; exit 1")
	if err := s.Install(t.Context()); err == nil || !strings.Contains(err.Error(), "no bus") {
		t.Errorf("a failure gave %v", err)
	}
	if _, err := os.Stat(s.File); err == nil {
		t.Error("a failed install left its unit")
	}
}

func TestANotificationIsNeverPartOfAScript(t *testing.T) {
	const text = `-x "quoted"`
	for _, goos := range []string{"linux", "darwin", "windows"} {
		for _, command := range notifiers(goos, text) {
			at := slices.IndexFunc(command, func(arg string) bool { return strings.Contains(arg, "quoted") })
			if at >= 0 && (command[at] != text || !slices.Contains(command[:at], "--")) {
				t.Errorf("%q", command)
			}
		}
	}
}
