// Package thumbnail makes a small upright JPEG of a JPEG, PNG or GIF that may be
// hostile. The result is drawn afresh, so nothing of the original's bytes is in it.
//
// In the whole program, four files are held and one picture is decoded at a time,
// which bounds its memory. A slot for reading is taken before that for decoding.
package thumbnail

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"io"
	"path"
	"strings"
)

// The limits of one picture.
const (
	MaxFileSize = 64 << 20
	MaxSide     = 2048 // of a thumbnail

	maxMemory       = 256 << 20 // for its decoded pixels
	maxScans        = 64        // each is a pass over a progressive JPEG, and may cost only a few bytes
	maxEmbeddedSide = 640       // of a camera's thumbnail
	headSize        = 128 << 10 // holds a camera's Exif data and, nearly always, the dimensions
)

// ErrUnsupported means that a file is no picture that Make can read, or is beyond its limits.
var ErrUnsupported = errors.New("there is no preview of this file")

// slots lets a few callers in at a time.
type slots chan struct{}

var (
	reading  = make(slots, 4)
	decoding = make(slots, 1)
)

func (s slots) take(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s slots) release() { <-s }

// Supports reports whether a file's name promises a picture that Make can read.
func Supports(name string) bool {
	switch strings.ToLower(path.Ext(name)) {
	case ".jpg", ".jpeg", ".jpe", ".png", ".gif":
		return true
	}
	return false
}

// Make returns a JPEG that fits a square of side pixels. If the camera's own
// thumbnail is large enough, only the start of the file is read.
func Make(ctx context.Context, file io.Reader, side int) ([]byte, error) {
	if side < 1 || side > MaxSide {
		return nil, fmt.Errorf("a thumbnail is from 1 to %d pixels wide", MaxSide)
	}
	head, err := io.ReadAll(io.LimitReader(file, headSize))
	if err != nil {
		return nil, err
	}
	if err := decoding.take(ctx); err != nil {
		return nil, err
	}
	exif := readExif(head)
	embedded := decodeEmbedded(head, exif.thumbnail)
	decoding.release()
	if embedded != nil && max(embedded.Bounds().Dx(), embedded.Bounds().Dy()) >= side {
		return encode(shrink(embedded, side), exif.orientation)
	}
	// The file may be slow to come, and must not hold up the decoding of others.
	if err := reading.take(ctx); err != nil {
		return nil, err
	}
	defer reading.release()
	content, err := io.ReadAll(io.LimitReader(io.MultiReader(bytes.NewReader(head), file), MaxFileSize+1))
	if err != nil {
		return nil, err
	}
	if err := decoding.take(ctx); err != nil {
		return nil, err
	}
	defer decoding.release()
	picture, err := decode(content)
	if err != nil && embedded == nil {
		return nil, err
	}
	if err != nil {
		picture = embedded
	}
	return encode(shrink(picture, side), exif.orientation)
}

// decodeEmbedded returns nil unless the camera's thumbnail has the shape of its
// picture. Some have black bars, and an editor that crops may leave the old one.
func decodeEmbedded(head, embedded []byte) image.Image {
	if embedded == nil {
		return nil
	}
	whole, err := jpeg.DecodeConfig(bytes.NewReader(head))
	if err != nil || whole.Height == 0 {
		return nil
	}
	config, err := jpeg.DecodeConfig(bytes.NewReader(embedded))
	if err != nil || max(config.Width, config.Height) > maxEmbeddedSide {
		return nil
	}
	small, err := decode(embedded)
	if err != nil {
		return nil
	}
	size := small.Bounds().Size()
	distortion := float64(whole.Width) / float64(whole.Height) * float64(size.Y) / float64(size.X)
	if distortion < 0.97 || distortion > 1.03 {
		return nil
	}
	return small
}

type format struct {
	config        func(io.Reader) (image.Config, error)
	decode        func(io.Reader) (image.Image, error)
	bytesPerPixel int64 // the most that its decoder holds
}

func formatOf(content []byte) (format, bool) {
	switch {
	case bytes.HasPrefix(content, []byte("\x89PNG\r\n\x1a\n")):
		return format{png.DecodeConfig, png.Decode, pngBytesPerPixel(content)}, true
	case bytes.HasPrefix(content, []byte("GIF8")):
		return format{gif.DecodeConfig, gif.Decode, 2}, true
	case bytes.HasPrefix(content, []byte("\xff\xd8")):
		layout := readJPEGLayout(content)
		return format{jpeg.DecodeConfig, jpeg.Decode, layout.bytesPerPixel()}, layout.scans <= maxScans
	}
	return format{}, false
}

func pngBytesPerPixel(content []byte) int64 {
	const depthAt, interlaceAt = 24, 28
	size := int64(4)
	if len(content) > interlaceAt && content[depthAt] == 16 {
		size *= 2
	}
	if len(content) > interlaceAt && content[interlaceAt] != 0 {
		size *= 2 // the passes, beside the whole
	}
	return size
}

func decode(content []byte) (image.Image, error) {
	f, known := formatOf(content)
	if !known || len(content) > MaxFileSize {
		return nil, ErrUnsupported
	}
	config, err := f.config(bytes.NewReader(content))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnsupported, err)
	}
	const maxDimension, block = 1 << 16, 32 // decoders round up to whole blocks, and keep rows of their own
	fits := max(config.Width, config.Height) <= maxDimension &&
		int64(config.Width+block)*int64(config.Height+block)*f.bytesPerPixel <= maxMemory
	if !fits {
		return nil, fmt.Errorf("%w: it has %d by %d pixels", ErrUnsupported, config.Width, config.Height)
	}
	picture, err := f.decode(bytes.NewReader(content))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnsupported, err)
	}
	if picture.Bounds().Empty() {
		return nil, ErrUnsupported
	}
	return picture, nil
}

// shrink averages a grid of samples for each pixel, over white.
func shrink(picture image.Image, side int) *image.RGBA {
	from := picture.Bounds()
	longest := max(from.Dx(), from.Dy())
	side = min(side, longest)
	width := max(1, from.Dx()*side/longest)
	height := max(1, from.Dy()*side/longest)
	grid := min(4, (longest+side-1)/side)
	small := image.NewRGBA(image.Rect(0, 0, width, height))
	for y := range height {
		for x := range width {
			var sum [3]uint32
			for sample := range grid * grid {
				r, g, b, alpha := picture.At(
					from.Min.X+(x*grid+sample%grid)*from.Dx()/(width*grid),
					from.Min.Y+(y*grid+sample/grid)*from.Dy()/(height*grid),
				).RGBA()
				for i, value := range [3]uint32{r, g, b} {
					sum[i] += value + 0xffff - alpha
				}
			}
			pixel := small.Pix[small.PixOffset(x, y):]
			for i, value := range sum {
				pixel[i] = uint8(value / uint32(grid*grid) >> 8)
			}
			pixel[3] = 0xff
		}
	}
	return small
}

// upright undoes an Exif orientation, from 1 to 8.
func upright(stored *image.RGBA, orientation int) *image.RGBA {
	transposed := orientation >= 5
	mirroredX := orientation == 2 || orientation == 3 || orientation == 7 || orientation == 8
	mirroredY := orientation == 3 || orientation == 4 || orientation == 6 || orientation == 7
	size := stored.Bounds().Size()
	shown := image.NewRGBA(stored.Bounds())
	if transposed {
		shown = image.NewRGBA(image.Rect(0, 0, size.Y, size.X))
	}
	for y := range size.Y {
		for x := range size.X {
			to := image.Pt(x, y)
			if mirroredX {
				to.X = size.X - 1 - x
			}
			if mirroredY {
				to.Y = size.Y - 1 - y
			}
			if transposed {
				to = image.Pt(to.Y, to.X)
			}
			shown.SetRGBA(to.X, to.Y, stored.RGBAAt(x, y))
		}
	}
	return shown
}

func encode(stored *image.RGBA, orientation int) ([]byte, error) {
	var out bytes.Buffer
	err := jpeg.Encode(&out, upright(stored, orientation), &jpeg.Options{Quality: 82})
	return out.Bytes(), err
}
