package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"testing"
)

// sources type-checks packages from their text.
type sources map[string]string

func (s sources) Import(path string) (*types.Package, error) {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, "source.go", s[path], 0)
	if err != nil {
		return nil, err
	}
	return (&types.Config{Importer: s}).Check(path, positions, []*ast.File{file}, nil)
}

func TestOnlyChangesThatAnOutsideProgramCanNoticeCount(t *testing.T) {
	pkg, err := sources{
		module + "/internal/inner": `package inner
			type Result struct{ Parts map[Key][]*Part; secret Secret }
			type Key int
			type Part struct{}
			func (*Part) Each(func(Item)) {}
			type Item struct{}
			type Box[T any] struct{}
			type Argument struct{}
			type Promoted struct{}
			type Secret struct{}
			type Unused struct{}`,
		module + "/outer": `package outer
			import "` + module + `/internal/inner"
			func Get() (inner.Result, inner.Box[inner.Argument])
			type Value struct{ embedded }
			type embedded struct{ Field inner.Promoted }
			func hidden(inner.Unused)`,
	}.Import(module + "/outer")
	if err != nil {
		t.Fatal(err)
	}
	promised := newAPI()
	promised.addImportable(pkg)
	for line, want := range map[string]bool{
		"- ./outer.Get: removed":                           true,
		"- ./internal/inner.Result.Parts: removed":         true,
		"- ./internal/inner.Key: changed from int to uint": true,
		"- ./internal/inner.(*Part).Each: removed":         true,
		"- ./internal/inner.Item: removed":                 true,
		"- ./internal/inner.Box: removed":                  true,
		"- ./internal/inner.Argument: removed":             true,
		"- ./internal/inner.Promoted: removed":             true,
		"- package " + module + "/outer: removed":          true,
		"- package " + module + "/internal/inner: removed": true,
		"a line in another form":                           true,
		"- ./internal/inner.Secret: removed":               false,
		"- ./internal/inner.Unused: removed":               false,
		"- ./cmd/porch-plan.Main: removed":                 false,
		"- package " + module + "/internal/other: removed": false,
	} {
		if got := promised.isBrokenBy(line); got != want {
			t.Errorf("%q counts: %t, want %t", line, got, want)
		}
	}
}
