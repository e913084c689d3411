package main

import (
	"errors"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"
)

// appsKey is Porch's entry in Settings > Apps.
const appsKey = `Software\Microsoft\Windows\CurrentVersion\Uninstall\Porch`

func (at places) register(version string) error {
	key, _, err := registry.CreateKey(registry.CURRENT_USER, appsKey, registry.SET_VALUE)
	if err != nil {
		return err
	}
	defer key.Close()
	uninstall := `"` + at.path(uninstaller) + `"`
	return errors.Join(
		key.SetStringValue("DisplayName", "Porch"),
		key.SetStringValue("DisplayVersion", version),
		key.SetStringValue("DisplayIcon", at.path(icon)),
		key.SetStringValue("InstallLocation", at.folder),
		key.SetStringValue("UninstallString", uninstall),
		key.SetStringValue("QuietUninstallString", uninstall+" /S"),
		key.SetDWordValue("NoModify", 1),
		key.SetDWordValue("NoRepair", 1),
	)
}

func unregister() error {
	if err := registry.DeleteKey(registry.CURRENT_USER, appsKey); !errors.Is(err, registry.ErrNotExist) {
		return err
	}
	return nil
}

func withoutFolder(path, folder string) string {
	entries := slices.DeleteFunc(strings.Split(path, ";"), func(entry string) bool { return strings.EqualFold(entry, folder) })
	return strings.Join(entries, ";")
}

func withFolder(path, folder string) string {
	switch {
	case path == "":
		return folder
	case withoutFolder(path, folder) != path:
		return path
	}
	return path + ";" + folder
}

// editPath changes the user's PATH, and leaves the variables in it unexpanded.
func editPath(edit func(path, folder string) string, folder string) error {
	key, _, err := registry.CreateKey(registry.CURRENT_USER, "Environment", registry.QUERY_VALUE|registry.SET_VALUE)
	if err != nil {
		return err
	}
	defer key.Close()
	before, kind, err := key.GetStringValue("Path")
	if err != nil && !errors.Is(err, registry.ErrNotExist) {
		return err
	}
	after := edit(before, folder)
	switch {
	case after == before:
		return nil
	case after == "":
		err = key.DeleteValue("Path")
	case kind == registry.SZ:
		err = key.SetStringValue("Path", after)
	default:
		err = key.SetExpandStringValue("Path", after)
	}
	announceEnvironment()
	return err
}

// announceEnvironment has Explorer give the new PATH to terminals that are opened from now on.
func announceEnvironment() {
	const (
		everyWindow   = 0xffff // HWND_BROADCAST
		settingChange = 0x001a // WM_SETTINGCHANGE
		abortIfHung   = 0x0002 // SMTO_ABORTIFHUNG
		milliseconds  = 1000
	)
	send := windows.NewLazySystemDLL("user32.dll").NewProc("SendMessageTimeoutW")
	// If it fails, the next login has the same effect.
	_, _, _ = send.Call(everyWindow, settingChange, 0, uintptr(unsafe.Pointer(windows.StringToUTF16Ptr("Environment"))), abortIfHung, milliseconds, 0)
}
