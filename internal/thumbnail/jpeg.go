package thumbnail

import (
	"bytes"
	"encoding/binary"
	"iter"
)

// The JPEG markers that matter here.
const (
	markerBaseline    = 0xc0
	markerExtended    = 0xc1
	markerProgressive = 0xc2
	markerEnd         = 0xd9
	markerScan        = 0xda
	markerExif        = 0xe1
)

// segments yields each marker of a JPEG with its payload. Like the decoder, it
// passes over whatever lies between them.
func segments(content []byte) iter.Seq2[byte, []byte] {
	return func(yield func(byte, []byte) bool) {
		for rest := content; ; {
			at := bytes.IndexByte(rest, 0xff)
			if at < 0 || at+4 > len(rest) || rest[at+1] == markerEnd {
				return
			}
			marker := rest[at+1]
			rest = rest[at+1:]
			isRestartOrStart := marker >= 0xd0 && marker <= 0xd8
			if marker == 0 || marker == 0xff || isRestartOrStart {
				continue
			}
			end := 1 + int(binary.BigEndian.Uint16(rest[1:]))
			if end < 3 || end > len(rest) || !yield(marker, rest[3:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

// jpegLayout is what decides the cost of decoding.
type jpegLayout struct {
	progressive bool
	components  int
	samples     int64 // for each pixel, rounded up
	scans       int
}

func readJPEGLayout(content []byte) jpegLayout {
	layout := jpegLayout{progressive: true, components: 4, samples: 4} // the worst, until a frame says otherwise
	var framed bool
	for marker, payload := range segments(content) {
		isFrame := marker == markerBaseline || marker == markerExtended || marker == markerProgressive
		if !isFrame || framed || len(payload) < 6 {
			continue
		}
		framed = true
		layout.progressive = marker == markerProgressive
		layout.components = int(payload[5])
		var total, largest int64 = 0, 1
		for component := payload[6:]; len(component) >= 3; component = component[3:] {
			blocks := int64(component[1]>>4) * int64(component[1]&0xf)
			total += blocks
			largest = max(largest, blocks)
		}
		layout.samples = max(1, (total+largest-1)/largest)
	}
	for marker := range segments(content) {
		if marker == markerScan {
			layout.scans++
		}
	}
	return layout
}

func (l jpegLayout) bytesPerPixel() int64 {
	size := l.samples
	if l.progressive {
		size += 4 * l.samples // the coefficients
	}
	mayBeConverted := l.components == 4 || l.samples >= 3 // CMYK and RGB are copied once more
	if mayBeConverted {
		size += 4
	}
	return size
}

// exif is what a camera says about its picture.
type exif struct {
	orientation int // from 1 to 8
	thumbnail   []byte
}

const (
	tagOrientation     = 0x0112
	tagThumbnailOffset = 0x0201
	tagThumbnailLength = 0x0202
)

// readExif takes what it can from the start of a file.
func readExif(head []byte) exif {
	if bytes.HasPrefix(head, []byte("\xff\xd8")) {
		for marker, payload := range segments(head) {
			if data, ok := bytes.CutPrefix(payload, []byte("Exif\x00\x00")); ok && marker == markerExif {
				return parseExif(data)
			}
		}
	}
	return exif{orientation: 1}
}

func parseExif(data []byte) exif {
	e := exif{orientation: 1}
	if len(data) < 8 {
		return e
	}
	var order binary.ByteOrder = binary.BigEndian
	if data[0] == 'I' {
		order = binary.LittleEndian
	}
	picture, next := readDirectory(data, order, int64(order.Uint32(data[4:])))
	if value := picture[tagOrientation]; value >= 1 && value <= 8 {
		e.orientation = int(value)
	}
	small, _ := readDirectory(data, order, next)
	start := small[tagThumbnailOffset]
	if end := start + small[tagThumbnailLength]; start < end && end <= int64(len(data)) {
		e.thumbnail = data[start:end]
	}
	return e
}

// readDirectory returns the first number of each field of a TIFF directory, and
// the offset of the next directory.
func readDirectory(data []byte, order binary.ByteOrder, offset int64) (fields map[uint16]int64, next int64) {
	const fieldSize, typeShort = 12, 3
	if offset < 8 || offset+2 > int64(len(data)) {
		return nil, 0
	}
	count := int(order.Uint16(data[offset:]))
	rest := data[offset+2:]
	if len(rest) < count*fieldSize+4 {
		return nil, 0
	}
	fields = map[uint16]int64{}
	for range count {
		value := int64(order.Uint32(rest[8:]))
		if order.Uint16(rest[2:]) == typeShort {
			value = int64(order.Uint16(rest[8:]))
		}
		fields[order.Uint16(rest)] = value
		rest = rest[fieldSize:]
	}
	return fields, int64(order.Uint32(rest))
}
