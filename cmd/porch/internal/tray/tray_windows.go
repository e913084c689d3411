package tray

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Available reports whether there is a taskbar.
func Available() bool { return windows.GetShellWindow() != 0 }

// detached gives the icon no window. It also takes it out of porchw's job, if that
// is allowed, since a browser that it starts would be ended with the job.
func detached() *syscall.SysProcAttr {
	attributes := &syscall.SysProcAttr{CreationFlags: windows.CREATE_NO_WINDOW}
	if mayLeaveJob() {
		attributes.CreationFlags |= windows.CREATE_BREAKAWAY_FROM_JOB
	}
	return attributes
}

// jobLimits is not on a stack, which could move under the bare address that the call takes.
var jobLimits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION

func mayLeaveJob() bool {
	err := windows.QueryInformationJobObject(0, windows.JobObjectExtendedLimitInformation, uintptr(unsafe.Pointer(&jobLimits)), uint32(unsafe.Sizeof(jobLimits)), nil)
	return err == nil && jobLimits.BasicLimitInformation.LimitFlags&windows.JOB_OBJECT_LIMIT_BREAKAWAY_OK != 0
}
