package launch

import (
	"github.com/inconshreveable/mousetrap"
	"golang.org/x/sys/windows"
)

// Browser opens a link.
func Browser(link string) error {
	target, err := windows.UTF16PtrFromString(link)
	if err != nil {
		return err
	}
	return windows.ShellExecute(0, windows.StringToUTF16Ptr("open"), target, nil, nil, windows.SW_SHOWNORMAL)
}

// ByDoubleClick reports whether Explorer started the program.
func ByDoubleClick() bool { return mousetrap.StartedByExplorer() }
