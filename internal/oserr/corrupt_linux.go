package oserr

import "syscall"

// corrupt is what ext4, f2fs and XFS say of a bad inode, extent or checksum.
var corrupt = []syscall.Errno{syscall.EUCLEAN, syscall.EBADMSG}
