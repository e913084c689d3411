//go:build linux

package oserr

import (
	"io/fs"
	"syscall"
	"testing"
)

func TestWindowsNumbersMeanNothingElsewhere(t *testing.T) {
	for number := range syscall.Errno(1400) {
		err := &fs.PathError{Op: "write", Err: number}
		full := number == syscall.ENOSPC || number == syscall.EDQUOT || number == syscall.EROFS
		damaged := number == syscall.EIO || number == syscall.EUCLEAN || number == syscall.EBADMSG
		if Unwritable(err) != full || Damaged(err) != damaged || InUse(err) {
			t.Errorf("%v is unwritable %t, damaged %t, in use %t", number, Unwritable(err), Damaged(err), InUse(err))
		}
	}
}
