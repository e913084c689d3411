// Package qr makes QR codes, for the page and for a terminal.
package qr

import (
	"strings"

	"github.com/skip2/go-qrcode"
)

// Modules returns the code's rows, with its margin. A dark module is true.
func Modules(text string) ([][]bool, error) {
	code, err := qrcode.New(text, qrcode.Low)
	if err != nil {
		return nil, err
	}
	return code.Bitmap(), nil
}

// ForTerminal draws the code with two rows to a line. It sets both colours, since many
// cameras cannot read a light code on a dark ground.
func ForTerminal(text string) (string, error) {
	const blackOnWhite, reset = "\x1b[30;107m", "\x1b[0m"
	rows, err := Modules(text)
	var out strings.Builder
	for y := 0; y < len(rows); y += 2 {
		out.WriteString(blackOnWhite)
		for x, upper := range rows[y] {
			lower := y+1 < len(rows) && rows[y+1][x]
			switch {
			case upper && lower:
				out.WriteRune('█')
			case upper:
				out.WriteRune('▀')
			case lower:
				out.WriteRune('▄')
			default:
				out.WriteRune(' ')
			}
		}
		out.WriteString(reset + "\n")
	}
	return out.String(), err
}
