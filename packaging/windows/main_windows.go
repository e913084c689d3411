// Windows is Porch's installer and uninstaller for one user, which needs no administrator.
//
// With a zip file appended it is the installer, and unpacks that. Without one, as the zip
// file's uninstall.exe, it is the uninstaller. With /S neither asks or shows anything, and
// the exit code says whether it worked. Link it with -H=windowsgui.
package main

import (
	"archive/zip"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/windows"
)

func main() {
	silent := slices.ContainsFunc(os.Args[1:], func(arg string) bool { return strings.EqualFold(arg, "/S") })
	user := person{silent: silent}
	if err := run(user); err != nil {
		fmt.Fprintln(os.Stderr, err)
		user.tell(err.Error(), windows.MB_ICONERROR)
		os.Exit(1)
	}
}

func run(user person) error {
	self, selfErr := os.Executable()
	at, placesErr := findPlaces()
	if err := errors.Join(selfErr, placesErr); err != nil {
		return err
	}
	if strings.EqualFold(filepath.Base(self), uninstaller) {
		if !user.agrees("Remove Porch from this computer?\n\nIt then makes no more backups, and keeps nothing available for other homes. The backups that it has made stay, as do its settings.") {
			return nil
		}
		if err := at.uninstall(self); err != nil {
			return fmt.Errorf("some of Porch could not be removed: %w", err)
		}
		user.tell("Porch is removed.", windows.MB_ICONINFORMATION)
		return nil
	}
	payload, err := zip.OpenReader(self)
	if err != nil {
		return fmt.Errorf("this installer is damaged, so download it again (%w)", err)
	}
	defer payload.Close()
	if !user.agrees("Install Porch for your user account?\n\nIt goes into " + at.folder + " and the Start menu, and then opens in your browser.") {
		return nil
	}
	if err := at.install(&payload.Reader); err != nil {
		return fmt.Errorf("the installation failed: %w", err)
	}
	if user.silent {
		return nil
	}
	return at.command(launcher).Start()
}

// person is whoever started the program.
type person struct{ silent bool }

func (p person) agrees(question string) bool {
	const ok = 1 // IDOK
	return p.silent || messageBox(question, windows.MB_OKCANCEL|windows.MB_ICONQUESTION) == ok
}

func (p person) tell(text string, icon uint32) {
	if !p.silent {
		messageBox(strings.ToUpper(text[:1])+text[1:], icon)
	}
}

func messageBox(text string, style uint32) int32 {
	answer, _ := windows.MessageBox(0, windows.StringToUTF16Ptr(text), windows.StringToUTF16Ptr("Porch"), style|windows.MB_SETFOREGROUND) // a failure answers 0
	return answer
}
