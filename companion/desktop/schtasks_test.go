package desktop

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/textfile"
)

func windowsService(t *testing.T, s Session) (service Service, text string) {
	t.Helper()
	s.OS = "windows"
	service, err := s.Service()
	if err != nil {
		t.Fatal(err)
	}
	text, _ = textfile.Decode(service.Definition)
	return service, characterData(t, text)
}

// taskNames returns the names that commands give to schtasks.
func taskNames(commands [][]string) (names []string) {
	for _, command := range commands {
		names = append(names, command[slices.Index(command, "/TN")+1])
	}
	return slices.Compact(names)
}

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestEachUserHasATaskOfTheirOwn(t *testing.T) {
	seen := map[string]bool{}
	for _, user := range []string{`PC\one`, `PC\two`, `WORK\one`, `PC-one`} {
		service, _ := windowsService(t, Session{User: user, StateDir: t.TempDir()})
		names := taskNames(slices.Concat(service.Start, service.Stop))
		if len(names) != 1 || seen[names[0]] || strings.Contains(names[0], `\`) {
			t.Errorf("%s uses the tasks %q", user, names)
		}
		seen[names[0]] = true
	}
}

func TestATaskUnderAnEarlierNameIsRemoved(t *testing.T) {
	state := t.TempDir()
	renamed, _ := windowsService(t, Session{User: `OLD\a & b`, StateDir: state})
	for want, installed := range map[string][]byte{
		"Porch (OLD+a & b)": renamed.Definition,
		"Porch":             []byte(`<?xml version="1.0" encoding="UTF-16"?><Task version="1.2"><Triggers/></Task>`),
	} {
		write(t, renamed.File, installed)
		service, _ := windowsService(t, Session{User: `NEW\a`, StateDir: state})
		if names := taskNames(service.Stop); !slices.Equal(names, []string{"Porch (NEW+a)", want}) {
			t.Errorf("it removes %q, and not just its own task and %q", names, want)
		}
	}
}

func TestTheTaskRunsTheWindowlessProgram(t *testing.T) {
	dir := t.TempDir()
	session := Session{Program: filepath.Join(dir, "porch.exe"), StateDir: dir, PorchHome: `D:\`}
	service, text := windowsService(t, session)
	if !strings.Contains(service.Hint, "porchw.exe") || !strings.Contains(text, `run --log "`+service.Log+`"`) {
		t.Errorf("without porchw.exe the hint is %q, and the task:\n%s", service.Hint, text)
	}

	windowless := filepath.Join(dir, "porchw.exe")
	write(t, windowless, nil)
	service, text = windowsService(t, session)
	want := `"` + windowless + `"--log "` + service.Log + `" --home "D:\\"`
	if service.Hint != "" || !strings.Contains(text, want) || strings.Contains(text, "conhost") {
		t.Errorf("the hint is %q, and %s is not in:\n%s", service.Hint, want, text)
	}
}
