package main

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/porch-backup/porch/internal/units"
)

func (a *app) printf(format string, args ...any) { fmt.Fprintf(a.out, format+"\n", args...) }

// result prints value on one line under --json, and otherwise calls text.
func result[T any](a *app, value T, text func()) error {
	if !a.json {
		text()
		return nil
	}
	encoder := json.NewEncoder(a.out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

func (a *app) note(text string) { a.display.Printf("Note: %s", harmless(text)) }

func (a *app) problem(path string, err error) {
	a.display.Printf("%s: %s", printable(path), harmless(err.Error()))
}

// printable quotes a name that would steer a terminal or could not be told from
// another.
func printable(name string) string {
	if !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return strconv.Quote(name)
	}
	return name
}

// harmless blanks the control characters in a message, which may quote a name.
func harmless(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return '?'
		}
		return r
	}, text)
}

func printableList(names []string) string {
	shown := make([]string, len(names))
	for i, name := range names {
		shown[i] = printable(name)
	}
	return strings.Join(shown, ", ")
}

// jsonPath is a path in JSON, whose strings cannot hold every name.
type jsonPath struct {
	Path string `json:"path"`
	Raw  []byte `json:"path_base64,omitempty"` // if Path is not UTF-8
}

func pathOf(path string) jsonPath {
	if utf8.ValidString(path) {
		return jsonPath{Path: path}
	}
	return jsonPath{path, []byte(path)}
}

func size(bytes int64) string { return units.Size(bytes).String() }

func count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
