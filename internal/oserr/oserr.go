// Package oserr sorts a system's errors by what they mean. On Windows the E
// constants of package syscall are made up, and no call returns them.
package oserr

import (
	"errors"
	"runtime"
	"slices"
	"syscall"
)

// Windows' own numbers, which mean other things elsewhere.
const (
	accessDenied     syscall.Errno = 5
	writeProtected   syscall.Errno = 19
	crc              syscall.Errno = 23
	sharingViolation syscall.Errno = 32
	handleDiskFull   syscall.Errno = 39
	diskFull         syscall.Errno = 112
	ioDevice         syscall.Errno = 1117
	quotaExceeded    syscall.Errno = 1295
	fileCorrupt      syscall.Errno = 1392
)

func among(err error, numbers ...syscall.Errno) bool {
	return slices.ContainsFunc(numbers, func(n syscall.Errno) bool { return errors.Is(err, n) })
}

func onWindows(err error, numbers ...syscall.Errno) bool {
	return runtime.GOOS == "windows" && among(err, numbers...)
}

// Unwritable reports whether a disk is full or read-only.
func Unwritable(err error) bool {
	return among(err, syscall.ENOSPC, syscall.EDQUOT, syscall.EROFS) || onWindows(err, diskFull, handleDiskFull, quotaExceeded, writeProtected)
}

// Damaged reports whether a disk could not give back what it was given.
func Damaged(err error) bool {
	return among(err, syscall.EIO) || among(err, corrupt...) || onWindows(err, crc, ioDevice, fileCorrupt)
}

// InUse reports whether a file may only be open elsewhere, which on Windows keeps
// it from being replaced.
func InUse(err error) bool { return onWindows(err, accessDenied, sharingViolation) }
