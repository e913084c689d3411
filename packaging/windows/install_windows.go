package main

import (
	"archive/zip"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/windows"

	"github.com/porch-backup/porch/internal/version"
)

const (
	program     = "porch.exe"
	launcher    = "porchw.exe" // without arguments it opens the page
	uninstaller = "uninstall.exe"
	icon        = "porch.ico"
)

// installedFiles is all that is installed, and all that is ever removed.
var installedFiles = []string{program, launcher, uninstaller, icon, "LICENSE", "LICENSE.dependencies"}

// places are where the installation is.
type places struct {
	folder   string
	shortcut string
	task     string // the definition that `porch service install` leaves
}

func findPlaces() (places, error) {
	local, localErr := windows.KnownFolderPath(windows.FOLDERID_LocalAppData, windows.KF_FLAG_CREATE)
	menu, menuErr := windows.KnownFolderPath(windows.FOLDERID_Programs, windows.KF_FLAG_CREATE)
	config, configErr := os.UserConfigDir()
	return places{
		folder:   filepath.Join(local, "Programs", "Porch"),
		shortcut: filepath.Join(menu, "Porch.lnk"),
		task:     filepath.Join(config, "porch", "task.xml"),
	}, errors.Join(localErr, menuErr, configErr)
}

func (at places) path(name string) string { return filepath.Join(at.folder, name) }

func (at places) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(at.path(name), args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NO_WINDOW}
	cmd.WaitDelay = time.Second // the service that it starts may keep its output open
	return cmd
}

// install unpacks everything before it stops anything, so that a damaged download
// or a full disk leaves an earlier version running.
func (at places) install(payload *zip.Reader) error {
	if err := os.MkdirAll(at.folder, 0o700); err != nil {
		return err
	}
	for _, name := range installedFiles {
		fresh := at.path(name + ".new")
		defer os.Remove(fresh)
		data, err := fs.ReadFile(payload, name)
		if err != nil {
			return fmt.Errorf("this installer is damaged, so download it again (%w)", err)
		}
		if err := os.WriteFile(fresh, data, 0o700); err != nil {
			return err
		}
	}
	// The scheduled task stays. If what follows fails, it starts the service again within minutes.
	at.stopPrograms()
	for _, name := range installedFiles {
		if err := whileBusy(func() error { return os.Rename(at.path(name+".new"), at.path(name)) }); err != nil {
			return fmt.Errorf("%w; restart the computer, and run the installer again", err)
		}
	}
	err := errors.Join(writeShortcut(at.shortcut, at.path(launcher), at.path(icon)), at.register(version.String()), editPath(withFolder, at.folder))
	if err != nil {
		return err
	}
	if _, err := os.Stat(at.task); errors.Is(err, fs.ErrNotExist) {
		return nil // the page's first run installs the service
	}
	// This also moves the service over from a porch.exe that was copied somewhere by hand.
	if out, err := at.command(program, "service", "install").CombinedOutput(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return fmt.Errorf("the programs are in place, but automatic backups have stopped: %s (%w)", out, err)
	}
	return nil
}

// uninstall leaves the settings, the keys and the blocks that are held for other homes.
func (at places) uninstall(self string) error {
	out, err := at.command(program, "service", "uninstall").CombinedOutput()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s (%w)", out, err)
	}
	at.stopPrograms()
	// A program can neither delete its own file nor its working folder, but it can move away.
	if err := os.Chdir(filepath.Dir(at.folder)); err != nil {
		return err
	}
	if filepath.Dir(self) == at.folder {
		_ = os.Rename(self, filepath.Join(os.TempDir(), fmt.Sprintf("porch-uninstall-%d.exe", os.Getpid()))) // or else its removal fails below
	}
	err = errors.Join(remove(at.shortcut), editPath(withoutFolder, at.folder), unregister())
	for _, name := range installedFiles {
		err = errors.Join(err, remove(at.path(name)))
	}
	_ = os.Remove(at.folder) // it stays if the user has put something there
	return err
}

func remove(path string) error {
	return whileBusy(func() error {
		if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

// whileBusy repeats a change for some seconds, since virus scanners hold new programs open.
func whileBusy(change func() error) (err error) {
	for range 40 {
		if err = change(); err == nil {
			break
		}
		time.Sleep(250 * time.Millisecond)
	}
	return err
}
