package thumbnail

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"image/png"
	"io"
	"slices"
	"testing"
	"testing/iotest"
)

// photo is white, with a red top left quarter.
func photo(width, height int) []byte {
	picture := image.NewRGBA(image.Rect(0, 0, width, height))
	draw.Draw(picture, picture.Bounds(), image.White, image.Point{}, draw.Src)
	draw.Draw(picture, image.Rect(0, 0, width/2, height/2), image.NewUniform(color.RGBA{R: 255, A: 255}), image.Point{}, draw.Src)
	var out bytes.Buffer
	_ = jpeg.Encode(&out, picture, nil)
	return out.Bytes()
}

func withExif(picture []byte, orientation uint16, embedded []byte) []byte {
	order := binary.LittleEndian
	field := func(tag, kind uint16, value uint32) []byte {
		return order.AppendUint32(order.AppendUint32(order.AppendUint16(order.AppendUint16(nil, tag), kind), 1), value)
	}
	payload := slices.Concat([]byte("Exif\x00\x00II*\x00\x08\x00\x00\x00"),
		[]byte{1, 0}, field(tagOrientation, 3, uint32(orientation)), []byte{26, 0, 0, 0},
		[]byte{2, 0}, field(tagThumbnailOffset, 4, 56), field(tagThumbnailLength, 4, uint32(len(embedded))), []byte{0, 0, 0, 0}, embedded)
	return slices.Concat(picture[:2], []byte{0xff, markerExif}, binary.BigEndian.AppendUint16(nil, uint16(len(payload)+2)), payload, picture[2:])
}

func mustMake(t *testing.T, file io.Reader, side int) image.Image {
	t.Helper()
	content, err := Make(t.Context(), file, side)
	if err != nil {
		t.Fatal(err)
	}
	picture, err := jpeg.Decode(bytes.NewReader(content))
	if err != nil {
		t.Fatal(err)
	}
	return picture
}

func TestEachOrientationComesOutUpright(t *testing.T) {
	// Where Exif says that the first stored pixel is seen.
	corners := []image.Point{1: {0, 0}, 2: {1, 0}, 3: {1, 1}, 4: {0, 1}, 5: {0, 0}, 6: {1, 0}, 7: {1, 1}, 8: {0, 1}}
	for orientation := 1; orientation <= 8; orientation++ {
		got := mustMake(t, bytes.NewReader(withExif(photo(200, 100), uint16(orientation), nil)), 64)
		want := image.Pt(64, 32)
		if orientation >= 5 {
			want = image.Pt(32, 64)
		}
		corner := corners[orientation]
		_, green, _, _ := got.At(corner.X*(want.X-1), corner.Y*(want.Y-1)).RGBA()
		if got.Bounds().Size() != want || green > 0x4000 {
			t.Errorf("orientation %d gives %v, with green %#x in the red corner", orientation, got.Bounds(), green)
		}
	}
}

func TestTheCamerasThumbnailSavesReadingThePicture(t *testing.T) {
	padding := make([]byte, headSize)
	unreadable := iotest.ErrReader(errors.New("read too far"))
	fitting := slices.Concat(withExif(photo(400, 300), 1, photo(160, 120)), padding)
	if got := mustMake(t, io.MultiReader(bytes.NewReader(fitting), unreadable), 160); got.Bounds().Dy() != 120 {
		t.Errorf("got %v", got.Bounds())
	}
	cropped := withExif(photo(300, 300), 1, photo(160, 120))
	if got := mustMake(t, bytes.NewReader(cropped), 160); got.Bounds().Dy() != 160 {
		t.Errorf("a thumbnail from before the crop was used: %v", got.Bounds())
	}
}

func TestASlowFileHoldsUpNoOther(t *testing.T) {
	slow, feed := io.Pipe()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_, _ = Make(t.Context(), slow, 10)
	}()
	_, _ = feed.Write(make([]byte, headSize+1)) // returns once more than the head has been read
	mustMake(t, bytes.NewReader(photo(16, 16)), 10)
	_ = feed.Close()
	<-ended
}

func transparentPNG() []byte {
	var out bytes.Buffer
	_ = png.Encode(&out, image.NewNRGBA(image.Rect(0, 0, 8, 8)))
	return out.Bytes()
}

func TestTransparencyIsWhite(t *testing.T) {
	got := mustMake(t, bytes.NewReader(transparentPNG()), 100)
	if red, _, _, _ := got.At(0, 0).RGBA(); red < 0xf000 || got.Bounds().Dx() != 8 {
		t.Errorf("got %v with red %#x", got.Bounds(), red)
	}
}

func TestCostlyAndBrokenFilesAreRefused(t *testing.T) {
	hugePNG := transparentPNG()
	copy(hugePNG[16:], "\x00\x00\xff\x00\x00\x00\xff\x00")
	binary.BigEndian.PutUint32(hugePNG[29:], crc32.ChecksumIEEE(hugePNG[12:29]))
	small := photo(16, 16)
	hugeJPEG := slices.Clone(small)
	copy(hugeJPEG[bytes.Index(small, []byte{0xff, markerBaseline})+5:], "\xff\x00\xff\x00")
	scan := small[bytes.Index(small, []byte{0xff, markerScan}) : len(small)-2]
	for name, content := range map[string][]byte{
		"empty":      nil,
		"svg":        []byte(`<svg xmlns="http://www.w3.org/2000/svg"/>`),
		"cut short":  small[:len(small)/2],
		"huge PNG":   hugePNG,
		"huge JPEG":  hugeJPEG,
		"many scans": slices.Concat(small[:len(small)-2], bytes.Repeat(scan, maxScans), small[len(small)-2:]),
	} {
		if _, err := Make(t.Context(), bytes.NewReader(content), 100); !errors.Is(err, ErrUnsupported) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func FuzzMake(f *testing.F) {
	f.Add(withExif(photo(32, 24), 6, photo(16, 12)))
	f.Add(transparentPNG())
	f.Add([]byte("GIF89a\x01\x00\x01\x00\x80\x00\x00\x00\x00\x00\xff\xff\xff,\x00\x00\x00\x00\x01\x00\x01\x00\x00\x02\x02D\x01\x00;"))
	f.Fuzz(func(t *testing.T, content []byte) {
		made, err := Make(t.Context(), bytes.NewReader(content), 20)
		if errors.Is(err, ErrUnsupported) {
			return
		}
		if config, err := jpeg.DecodeConfig(bytes.NewReader(made)); err != nil || max(config.Width, config.Height) > 20 {
			t.Errorf("got %+v, %v", config, err)
		}
	})
}
