//go:build unix

package scenetest

import (
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

func describeSystem(info fs.FileInfo) (text string, linkedInode uint64) {
	st, _ := info.Sys().(*syscall.Stat_t)
	if st.Nlink > 1 {
		linkedInode = st.Ino
	}
	return fmt.Sprintf("%d:%d device %d", st.Uid, st.Gid, st.Rdev), linkedInode
}

func describeAttributes(f *os.File) (text string) {
	buffer := make([]byte, 4096)
	n, _ := unix.Flistxattr(int(f.Fd()), buffer)
	for _, name := range slices.Sorted(strings.SplitSeq(string(buffer[:max(n, 0)]), "\x00")) {
		if n, err := unix.Fgetxattr(int(f.Fd()), name, buffer); err == nil {
			text += fmt.Sprintf(" %s=%x", name, buffer[:n])
		}
	}
	return text
}
