// Package textfile reads small text files as any editor saves them.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
)

const maxSize = 4 << 20

// Read returns the text of a file, or of standard input for "-".
func Read(path string) (string, error) {
	f := os.Stdin
	if path != "-" {
		var err error
		if f, err = os.Open(path); err != nil {
			return "", err
		}
		defer f.Close()
	}
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return "", err
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "")

// Decode turns UTF-8 or UTF-16, with or without a byte-order mark, into text
// whose lines end in "\n". Bytes that are not UTF-8 pass through unchanged.
func Decode(data []byte) (string, error) {
	text := string(data)
	if order := utf16Order(data); order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		text = string(utf16.Decode(units))
	}
	text = strings.TrimRight(text, "\x00\x1a") // padding, and the end mark of DOS
	if len(data) > maxSize || strings.ContainsRune(text, 0) || strings.HasPrefix(text, `{\rtf`) {
		return "", errors.New("this is not plain text; save it as plain text, in UTF-8")
	}
	return lineEnds.Replace(text), nil
}

func utf16Order(data []byte) binary.ByteOrder {
	var zeros [2]int // at even and at odd offsets
	for i, b := range bytes.TrimRight(data, "\x00") {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}):
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		return binary.BigEndian
	case len(data)%2 != 0 || zeros[0]+zeros[1] == 0:
		return nil
	case zeros[1] > zeros[0]:
		return binary.LittleEndian
	}
	return binary.BigEndian
}
