package wan

import "syscall"

// setBufferSize undoes quic-go's 7 MiB buffers, which would be a quarter of a
// router's memory. Only root may exceed the system's usual limit.
func (s *socket) setBufferSize(size int) {
	_ = s.SetReadBuffer(size)
	_ = s.SetWriteBuffer(size)
	if raw, err := s.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUFFORCE, size)
		})
	}
}
