//go:build linux || windows

package tray

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/color"
	"image/png"
	"math"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
)

// The icon is a house, drawn on a grid of 32 with two pixels to the unit.
const (
	iconGrid = 32
	iconSide = 64
)

// stroke is a line with round ends. One of no length is a dot.
type stroke struct{ x0, y0, x1, y1 float64 }

// look has a sign of its own for each level, so that no meaning rests on colour.
type look struct {
	fill, ink color.NRGBA
	sign      []stroke
}

func lookOf(level ops.Level) look {
	white := color.NRGBA{0xff, 0xff, 0xff, 0xff}
	switch level {
	case ops.OK:
		return look{color.NRGBA{0x23, 0x8a, 0x5f, 0xff}, white, []stroke{{10, 20, 14.5, 24.5}, {14.5, 24.5, 22, 15}}}
	case ops.Warning:
		return look{color.NRGBA{0xe8, 0xa4, 0x1c, 0xff}, color.NRGBA{0x1d, 0x26, 0x24, 0xff}, []stroke{{16, 12, 16, 20}, {16, 25.5, 16, 25.5}}}
	case ops.Failure:
		return look{color.NRGBA{0xd0, 0x38, 0x2b, 0xff}, white, []stroke{{11, 15, 21, 25}, {21, 15, 11, 25}}}
	}
	return look{color.NRGBA{0x2c, 0x79, 0xc4, 0xff}, white, []stroke{{10, 21, 10, 21}, {16, 21, 16, 21}, {22, 21, 22, 21}}}
}

func (s stroke) distance(x, y float64) float64 {
	dx := s.x1 - s.x0
	dy := s.y1 - s.y0
	along := min(1, max(0, ((x-s.x0)*dx+(y-s.y0)*dy)/max(dx*dx+dy*dy, 1e-9)))
	return math.Hypot(x-s.x0-along*dx, y-s.y0-along*dy)
}

// coverage turns a distance within an edge into the share of a pixel.
func coverage(inside float64) float64 { return min(1, max(0, inside*iconSide/iconGrid+0.5)) }

// drawIcon returns a PNG.
func drawIcon(level ops.Level) []byte {
	const halfStroke = 1.9
	l := lookOf(level)
	picture := image.NewNRGBA(image.Rect(0, 0, iconSide, iconSide))
	for row := range iconSide {
		for column := range iconSide {
			x := (float64(column) + 0.5) * iconGrid / iconSide
			y := (float64(row) + 0.5) * iconGrid / iconSide
			fromMiddle := math.Abs(x - 16)
			insideHouse := min(13-fromMiddle, 30.5-y, (y-1-fromMiddle*0.85)*0.76)
			var ink float64
			for _, s := range l.sign {
				ink = max(ink, coverage(halfStroke-s.distance(x, y)))
			}
			mix := func(fill, over uint8) uint8 { return uint8(float64(fill)*(1-ink) + float64(over)*ink) }
			picture.SetNRGBA(column, row, color.NRGBA{mix(l.fill.R, l.ink.R), mix(l.fill.G, l.ink.G), mix(l.fill.B, l.ink.B), uint8(255 * coverage(insideHouse))})
		}
	}
	var out bytes.Buffer
	_ = png.Encode(&out, picture) // a buffer takes everything
	return out.Bytes()
}

// wrapAsICO makes an icon file of one PNG.
func wrapAsICO(picture []byte) []byte {
	const headerSize = 22
	file := []byte{0, 0, 1, 0, 1, 0, iconSide, iconSide, 0, 0, 1, 0, 32, 0}
	file = binary.LittleEndian.AppendUint32(file, uint32(len(picture)))
	file = binary.LittleEndian.AppendUint32(file, headerSize)
	return append(file, picture...)
}
