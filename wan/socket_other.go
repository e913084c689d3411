//go:build !linux

package wan

// shrink undoes quic-go's 7 MiB buffers.
func (s *socket) shrink(size int) {
	_ = s.SetReadBuffer(size)
	_ = s.SetWriteBuffer(size)
}
