package wire

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// Why stored bytes could not be read.
var (
	ErrDamaged = errors.New("it is damaged")
	ErrNewer   = errors.New("it was written by a newer Porch; upgrade this one")
)

// FrameOverhead is how much longer a frame is than its body.
const FrameOverhead = 1 + crc32.Size

// Frame puts a version byte before body and a CRC-32 of both after it.
func Frame(version uint8, body []byte) []byte {
	frame := append(append(make([]byte, 0, len(body)+FrameOverhead), version), body...)
	return binary.BigEndian.AppendUint32(frame, crc32.ChecksumIEEE(frame))
}

// Unframe reverses Frame. The checksum comes first, so that a flipped bit is
// never mistaken for a newer format.
func Unframe(version uint8, frame []byte) ([]byte, error) {
	end := len(frame) - crc32.Size
	switch {
	case end < 1 || crc32.ChecksumIEEE(frame[:end]) != binary.BigEndian.Uint32(frame[end:]):
		return nil, ErrDamaged
	case frame[0] > version:
		return nil, ErrNewer
	case frame[0] < version:
		return nil, ErrDamaged
	}
	return frame[1:end], nil
}
