//go:build !linux

package oserr

import "syscall"

var corrupt []syscall.Errno
