//go:build !linux

package vault

func allocate(size int) (buffer []byte, free func()) { return make([]byte, 0, size), func() {} }
