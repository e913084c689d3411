//go:build !linux

package wan

// setBufferSize undoes quic-go's 7 MiB buffers.
func (s *socket) setBufferSize(size int) {
	_ = s.SetReadBuffer(size)
	_ = s.SetWriteBuffer(size)
}
