package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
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

func printable(name string) string { return ops.Printable(name) }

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

func size(bytes int64) string { return ops.Size(bytes) }

func count[N int | int64](n N, noun string) string { return ops.Count(n, noun) }

func expandHome(path string) string { return ops.ExpandHome(path) }

func expandHomeAll(paths []string) []string { return ops.ExpandHomeAll(paths) }
