// Package desktop fits Porch into a person's session on Linux, macOS and
// Windows: starting with it, and raising notifications in it.
package desktop

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/text/encoding/unicode"

	"github.com/porch-backup/porch/internal/atomicfile"
)

// Session is what a service definition depends on.
type Session struct {
	OS        string
	Program   string // the path of porch
	PorchHome string // empty for the usual place
	StateDir  string
	HomeDir   string
	ConfigDir string
	User, UID string
}

// ThisSession describes the running program and its user.
func ThisSession(stateDir string) (s Session, err error) {
	s = Session{OS: runtime.GOOS, StateDir: stateDir, UID: fmt.Sprint(os.Getuid())}
	if os.Getenv("PORCH_HOME") != "" {
		s.PorchHome = stateDir
	}
	if u, err := user.Current(); err == nil {
		s.User = u.Username
	}
	var errs [3]error
	s.Program, errs[0] = os.Executable()
	s.HomeDir, errs[1] = os.UserHomeDir()
	s.ConfigDir, errs[2] = os.UserConfigDir()
	return s, errors.Join(errs[:]...)
}

// Service is `porch run` as the system's service manager knows it. It belongs
// to the user, so it reads what they can and reaches their desktop.
type Service struct {
	File        string
	Definition  []byte
	Start, Stop [][]string
	Hint        string // anything that the user should know
}

// Service returns the definition for the session's system.
func (s Session) Service() (Service, error) {
	switch s.OS {
	case "linux":
		return s.systemd(), nil
	case "darwin":
		return s.launchd(), nil
	case "windows":
		return s.scheduledTask()
	}
	return Service{}, fmt.Errorf("there is no service for %s; have it start `porch run` at login", s.OS)
}

func (s Session) systemd() Service {
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "%", "%%", "\n", `\n`).Replace
	var environment string
	if s.PorchHome != "" {
		environment = `Environment="PORCH_HOME=` + quote(s.PorchHome) + "\"\n"
	}
	control := func(args ...string) []string { return append([]string{"systemctl", "--user"}, args...) }
	return Service{
		File: filepath.Join(s.ConfigDir, "systemd", "user", "porch.service"),
		Definition: fmt.Appendf(nil, `[Unit]
Description=Porch backups

[Service]
ExecStart="%s" run
%sRestart=on-failure
RestartSec=60
Nice=10
IOSchedulingPriority=7

[Install]
WantedBy=default.target
`, quote(s.Program), environment),
		Start: [][]string{control("daemon-reload"), control("enable", "porch.service"), control("restart", "porch.service")},
		Stop:  [][]string{control("disable", "--now", "porch.service")},
		Hint:  "It runs while you are logged in; `loginctl enable-linger` keeps it running when you are not.",
	}
}

func escape(text string) string {
	var out bytes.Buffer
	_ = xml.EscapeText(&out, []byte(text)) // a buffer takes everything
	return out.String()
}

func (s Session) launchd() Service {
	const label = "io.github.porch-backup.porch"
	var environment string
	if s.PorchHome != "" {
		environment = "  <key>EnvironmentVariables</key><dict><key>PORCH_HOME</key><string>" + escape(s.PorchHome) + "</string></dict>\n"
	}
	file := filepath.Join(s.HomeDir, "Library", "LaunchAgents", label+".plist")
	return Service{
		File: file,
		Definition: fmt.Appendf(nil, `<?xml version="1.0" encoding="UTF-8"?>
<plist version="1.0"><dict>
  <key>Label</key><string>%s</string>
  <key>ProgramArguments</key><array><string>%s</string><string>run</string></array>
%s  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
  <key>ThrottleInterval</key><integer>60</integer>
  <key>Nice</key><integer>10</integer>
  <key>StandardErrorPath</key><string>%s</string>
</dict></plist>
`, label, escape(s.Program), environment, escape(filepath.Join(s.HomeDir, "Library", "Logs", "porch.log"))),
		Start: [][]string{{"launchctl", "bootstrap", "gui/" + s.UID, file}},
		Stop:  [][]string{{"launchctl", "bootout", "gui/" + s.UID + "/" + label}},
		Hint:  "Give " + s.Program + " Full Disk Access in System Settings, or macOS hides photos and mail from it.",
	}
}

// scheduledTask uses the Task Scheduler, since a Windows service would need the
// user's password and could not reach their desktop.
func (s Session) scheduledTask() (Service, error) {
	arguments := `--headless "` + s.Program + `" run`
	if s.PorchHome != "" {
		arguments = `--headless cmd.exe /d /c set "PORCH_HOME=` + s.PorchHome + `"&& "` + s.Program + `" run`
	}
	definition, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(fmt.Appendf(nil, `<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <Triggers><LogonTrigger><UserId>%s</UserId></LogonTrigger></Triggers>
  <Principals><Principal id="user"><UserId>%[1]s</UserId><LogonType>InteractiveToken</LogonType></Principal></Principals>
  <Settings>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <RestartOnFailure><Interval>PT1M</Interval><Count>255</Count></RestartOnFailure>
  </Settings>
  <Actions Context="user"><Exec><Command>conhost.exe</Command><Arguments>%s</Arguments></Exec></Actions>
</Task>
`, escape(s.User), escape(arguments)))
	file := filepath.Join(s.StateDir, "task.xml")
	return Service{
		File: file, Definition: definition,
		Start: [][]string{{"schtasks", "/Create", "/F", "/TN", "Porch", "/XML", file}, {"schtasks", "/Run", "/TN", "Porch"}},
		Stop:  [][]string{{"schtasks", "/End", "/TN", "Porch"}, {"schtasks", "/Delete", "/F", "/TN", "Porch"}},
	}, err
}

func run(ctx context.Context, command []string, environment ...string) error {
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Env = append(os.Environ(), environment...)
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w", strings.TrimSpace(command[0]+" "+string(output)), err)
	}
	return nil
}

// Install writes the definition and starts the service, in place of any earlier
// one. If that fails it leaves nothing behind.
func (s Service) Install(ctx context.Context) error {
	_, _ = s.Uninstall(ctx)
	err := atomicfile.MkdirAll(filepath.Dir(s.File))
	if err == nil {
		err = atomicfile.Write(s.File, s.Definition)
	}
	for i := 0; err == nil && i < len(s.Start); i++ {
		err = run(ctx, s.Start[i])
	}
	if err != nil {
		_, _ = s.Uninstall(ctx)
		return fmt.Errorf("the service could not be installed (%w); have your system start `porch run` at login instead", err)
	}
	return nil
}

// Uninstall stops and removes the service, and reports whether there was one.
func (s Service) Uninstall(ctx context.Context) (bool, error) {
	if _, err := os.Stat(s.File); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	for _, command := range s.Stop {
		_ = run(ctx, command) // each fails for a service that is already stopped
	}
	return true, os.Remove(s.File)
}
