package main

import (
	"strings"
	"unsafe"

	"golang.org/x/sys/windows"
)

// stopPrograms ends whatever runs from the installed files, which Windows would otherwise
// not let go. A backup that is cut short carries on next time.
func (at places) stopPrograms() {
	_ = at.command(program, "app", "--quit").Run() // this takes the tray icon away; there may be no program yet
	// The launcher comes first, or it would start the program again.
	for _, name := range []string{launcher, program} {
		for _, id := range processesNamed(name) {
			terminateIfFrom(id, at.path(name))
		}
	}
}

func processesNamed(name string) (ids []uint32) {
	snapshot, err := windows.CreateToolhelp32Snapshot(windows.TH32CS_SNAPPROCESS, 0)
	if err != nil {
		return nil
	}
	defer closeHandle(snapshot)
	var entry windows.ProcessEntry32
	entry.Size = uint32(unsafe.Sizeof(entry))
	for err = windows.Process32First(snapshot, &entry); err == nil; err = windows.Process32Next(snapshot, &entry) {
		if strings.EqualFold(windows.UTF16ToString(entry.ExeFile[:]), name) {
			ids = append(ids, entry.ProcessID)
		}
	}
	return ids
}

// terminateIfFrom ends a process only if it runs the file at path.
func terminateIfFrom(id uint32, path string) {
	process, err := windows.OpenProcess(windows.PROCESS_QUERY_LIMITED_INFORMATION|windows.PROCESS_TERMINATE|windows.SYNCHRONIZE, false, id)
	if err != nil {
		return // it has ended, or is another user's
	}
	defer closeHandle(process)
	image := make([]uint16, windows.MAX_LONG_PATH)
	length := uint32(len(image))
	if windows.QueryFullProcessImageName(process, 0, &image[0], &length) != nil || !strings.EqualFold(windows.UTF16ToString(image[:length]), path) {
		return
	}
	if windows.TerminateProcess(process, 1) == nil {
		const milliseconds = 10_000
		_, _ = windows.WaitForSingleObject(process, milliseconds) // a survivor shows when its file is replaced
	}
}

func closeHandle(h windows.Handle) { _ = windows.CloseHandle(h) }
