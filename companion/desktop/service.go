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
	"time"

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
	var programErr, homeErr, configErr error
	s.Program, programErr = os.Executable()
	s.HomeDir, homeErr = os.UserHomeDir()
	s.ConfigDir, configErr = os.UserConfigDir()
	return s, errors.Join(programErr, homeErr, configErr)
}

// Service is `porch run` as the system's service manager knows it. It belongs
// to the user, so it reads what they can and reaches their desktop.
type Service struct {
	File        string
	Definition  []byte
	Start, Stop [][]string
	Hint        string // anything that the user should know
	Log         string // the file that it logs to, unless the system keeps its log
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

func escapeXML(text string) string {
	var out bytes.Buffer
	_ = xml.EscapeText(&out, []byte(text)) // a buffer takes everything
	return out.String()
}

func run(ctx context.Context, command []string, environment ...string) error {
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Env = append(os.Environ(), environment...)
	cmd.WaitDelay = time.Second // a program that the command starts may keep its output open
	output, err := cmd.CombinedOutput()
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return fmt.Errorf("%s: %w", strings.TrimSpace(command[0]+" "+string(output)), err)
	}
	return nil
}

// Install writes the definition and starts the service, in place of any earlier
// one. If that fails it leaves nothing behind.
func (s Service) Install(ctx context.Context) error {
	_, _ = s.Uninstall(ctx)
	if err := s.writeAndStart(ctx); err != nil {
		_, _ = s.Uninstall(ctx)
		return fmt.Errorf("the service could not be installed (%w); have your system start `porch run` at login instead", err)
	}
	return nil
}

func (s Service) writeAndStart(ctx context.Context) error {
	if err := atomicfile.MkdirAll(filepath.Dir(s.File)); err != nil {
		return err
	}
	if err := atomicfile.Write(s.File, s.Definition); err != nil {
		return err
	}
	for _, command := range s.Start {
		if err := run(ctx, command); err != nil {
			return err
		}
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
