package main

import (
	"encoding"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/status"
)

// jsonNames lists the path and the type of each value in t's JSON.
func jsonNames(path string, t reflect.Type) (names []string) {
	switch kind := t.Kind(); {
	case t.Implements(reflect.TypeFor[encoding.TextMarshaler]()), kind == reflect.String:
		return []string{path + " string"}
	case kind == reflect.Bool:
		return []string{path + " bool"}
	case kind == reflect.Pointer:
		return jsonNames(path, t.Elem())
	case kind == reflect.Slice, kind == reflect.Map:
		return jsonNames(path+"[]", t.Elem())
	case kind != reflect.Struct:
		return []string{path + " number"}
	}
	for field := range t.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name == "" && field.Anonymous {
			names = append(names, jsonNames(path, field.Type)...)
		} else if name != "" && name != "-" {
			names = append(names, jsonNames(path+"."+name, field.Type)...)
		}
	}
	return names
}

// Scripts are written against the names of the first release. Add to the file
// when a release adds one, but never change or remove a line.
func TestReleasedNamesRemain(t *testing.T) {
	today := slices.Concat(jsonNames("status ", reflect.TypeFor[status.Status]()), jsonNames("doctor ", reflect.TypeFor[doctor.Report]()))
	for _, verb := range verbs {
		today = append(today, "command "+verb.Name)
	}
	cfg := agent.DefaultConfig()
	for _, option := range cfg.Options() {
		today = append(today, "option "+option.Name)
	}
	released, err := os.ReadFile("testdata/version1/names")
	if err != nil {
		t.Fatal(err)
	}
	for name := range strings.Lines(string(released)) {
		if name = strings.TrimSpace(name); !slices.Contains(today, name) {
			t.Errorf("%s is gone", name)
		}
	}
}
