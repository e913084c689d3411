package main

import (
	"errors"
	"fmt"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// comObject is a COM interface, which begins with its table of methods.
type comObject struct{ methods *[32]uintptr }

// The places of methods in their tables, from the SDK's headers.
const (
	queryInterface  = 0  // IUnknown
	release         = 2  // IUnknown
	setDescription  = 7  // IShellLinkW
	setIconLocation = 17 // IShellLinkW
	setPath         = 20 // IShellLinkW
	save            = 6  // IPersistFile
)

var (
	shellLinkClass       = shellGUID(0x00021401)
	shellLinkInterface   = shellGUID(0x000214f9)
	persistFileInterface = shellGUID(0x0000010b)
)

func shellGUID(first uint32) *windows.GUID {
	return &windows.GUID{Data1: first, Data4: [8]byte{0xc0, 0, 0, 0, 0, 0, 0, 0x46}}
}

func check(result uintptr) error {
	if int32(result) < 0 {
		return fmt.Errorf("making the Start menu's entry: error %#x", uint32(result))
	}
	return nil
}

//go:uintptrescapes
func (o *comObject) call(method int, args ...uintptr) error {
	result, _, _ := syscall.SyscallN(o.methods[method], append([]uintptr{uintptr(unsafe.Pointer(o))}, args...)...)
	return check(result)
}

// callWithText calls a method that takes a string and perhaps a number. Spare arguments do no harm.
func (o *comObject) callWithText(method int, text string) error {
	return o.call(method, uintptr(unsafe.Pointer(windows.StringToUTF16Ptr(text))), 0)
}

func (o *comObject) close() { _ = o.call(release) } // it answers with a count

func writeShortcut(file, target, icon string) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const alreadyInitialised = syscall.Errno(1) // S_FALSE
	if err := windows.CoInitializeEx(0, windows.COINIT_APARTMENTTHREADED); err != nil && !errors.Is(err, alreadyInitialised) {
		return err
	}
	defer windows.CoUninitialize()
	var link, stored *comObject
	create := windows.NewLazySystemDLL("ole32.dll").NewProc("CoCreateInstance")
	result, _, _ := create.Call(uintptr(unsafe.Pointer(shellLinkClass)), 0, windows.CLSCTX_INPROC_SERVER, uintptr(unsafe.Pointer(shellLinkInterface)), uintptr(unsafe.Pointer(&link)))
	if err := check(result); err != nil {
		return err
	}
	defer link.close()
	if err := link.call(queryInterface, uintptr(unsafe.Pointer(persistFileInterface)), uintptr(unsafe.Pointer(&stored))); err != nil {
		return err
	}
	defer stored.close()
	return errors.Join(
		link.callWithText(setPath, target),
		link.callWithText(setIconLocation, icon),
		link.callWithText(setDescription, "Back up this computer, and get files back"),
		stored.callWithText(save, file),
	)
}
