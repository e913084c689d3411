package vault

import "golang.org/x/sys/unix"

// allocate takes a large buffer from the kernel rather than the heap. The
// collector then does not let garbage grow in proportion to it, free gives it
// back at once, and huge pages save thousands of page faults.
func allocate(size int) (buffer []byte, free func()) {
	if size > maxTreesPack {
		if mapped, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON); err == nil {
			_ = unix.Madvise(mapped, unix.MADV_HUGEPAGE) // only a hint
			return mapped[:0], func() { _ = unix.Munmap(mapped) }
		}
	}
	return make([]byte, 0, size), func() {}
}
