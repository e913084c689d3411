package main

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
)

// api is what a program outside the module can use. Packages are named by their
// import paths.
type api struct {
	importable map[string]bool
	// reachable has, for each internal package, the names of the types that the
	// importable packages expose through signatures, fields and methods.
	reachable map[string]map[string]bool
	visited   map[types.Type]bool
}

func newAPI() *api {
	return &api{importable: map[string]bool{}, reachable: map[string]map[string]bool{}, visited: map[types.Type]bool{}}
}

// loadAPI reads the API of the source in dir from the compiler's export data.
func loadAPI(dir string, t target) (*api, error) {
	const format = "{{if .Export}}{{.ImportPath}} {{.Name}} {{.Export}}{{end}}"
	listing, err := output(dir, t.env(), "go", "list", "-export", "-f", format, t.root+"/...")
	if err != nil {
		return nil, err
	}
	exportFiles := map[string]string{}
	for line := range strings.Lines(listing) {
		fields := strings.SplitN(strings.TrimSpace(line), " ", 3)
		if len(fields) == 3 && fields[1] != "main" && !isInternal(fields[0]) {
			exportFiles[fields[0]] = fields[2]
		}
	}
	open := func(path string) (io.ReadCloser, error) { return os.Open(exportFiles[path]) }
	packages := importer.ForCompiler(token.NewFileSet(), "gc", open)
	a := newAPI()
	for path := range exportFiles {
		pkg, err := packages.Import(path)
		if err != nil {
			return nil, err
		}
		a.addImportable(pkg)
	}
	return a, nil
}

func isInternal(path string) bool {
	return strings.HasPrefix(path, module+"/") && strings.Contains(path+"/", "/internal/")
}

func (a *api) addImportable(pkg *types.Package) {
	a.importable[pkg.Path()] = true
	for _, name := range pkg.Scope().Names() {
		if token.IsExported(name) {
			a.visit(pkg.Scope().Lookup(name).Type())
		}
	}
}

// visit records every internal type that the user of a value of type t can get at.
func (a *api) visit(t types.Type) {
	t = types.Unalias(t)
	if a.visited[t] {
		return
	}
	a.visited[t] = true
	switch t := t.(type) {
	case *types.Named:
		a.visitNamed(t)
	case *types.Map:
		a.visit(t.Key())
		a.visit(t.Elem())
	case interface{ Elem() types.Type }: // pointer, slice, array or channel
		a.visit(t.Elem())
	case *types.Signature:
		a.visit(t.Params())
		a.visit(t.Results())
	case *types.Tuple:
		for v := range t.Variables() {
			a.visit(v.Type())
		}
	case *types.TypeParam:
		a.visit(t.Constraint())
	case *types.Struct:
		for field := range t.Fields() {
			if field.Exported() || field.Embedded() {
				a.visit(field.Type())
			}
		}
	case *types.Interface:
		for method := range t.Methods() {
			if method.Exported() {
				a.visit(method.Type())
			}
		}
	}
}

func (a *api) visitNamed(t *types.Named) {
	if pkg := t.Obj().Pkg(); pkg != nil && isInternal(pkg.Path()) {
		if a.reachable[pkg.Path()] == nil {
			a.reachable[pkg.Path()] = map[string]bool{}
		}
		a.reachable[pkg.Path()][t.Obj().Name()] = true
	}
	for argument := range t.TypeArgs().Types() {
		a.visit(argument)
	}
	a.visit(t.Origin().Underlying())
	for method := range t.Origin().Methods() {
		if method.Exported() {
			a.visit(method.Type())
		}
	}
}

// packagesOutside lists the internal packages with reachable types that are not under root.
func (a *api) packagesOutside(root string) []string {
	paths := slices.Sorted(maps.Keys(a.reachable))
	return slices.DeleteFunc(paths, func(path string) bool { return strings.HasPrefix(path, root+"/") })
}

// The two forms of a line in apidiff's report.
var (
	packageChange = regexp.MustCompile(`^- package (\S+): `)
	// As in "- ./lan.Link.Vault: removed" or "- ./lan.(*Client).Put: removed".
	objectChange = regexp.MustCompile(`^- \.(/[\w/-]+)\.(?:\(\*)?(\w+)`)
)

// isBrokenBy reports whether a line of apidiff's report concerns the API. A line
// in an unknown form does, so that a change of format cannot hide anything.
func (a *api) isBrokenBy(line string) bool {
	if match := packageChange.FindStringSubmatch(line); match != nil {
		return a.importable[match[1]] || len(a.reachable[match[1]]) > 0
	}
	if match := objectChange.FindStringSubmatch(line); match != nil {
		path := module + match[1]
		return a.importable[path] || a.reachable[path][match[2]]
	}
	return true
}
