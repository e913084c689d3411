// Package porch_test holds the rules that apply to the whole repository.
package porch_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/porch-backup/porch/"

var (
	leaves = []string{"model", "internal"}
	middle = append([]string{"lan", "wan", "buffer", "scheduler"}, leaves...)
)

// mayImport lists, for each top folder, the other top folders open to it.
var mayImport = map[string][]string{
	"cmd":         append([]string{"agent", "companion", "coordinator"}, middle...),
	"agent":       append([]string{"coordinator"}, middle...), // a gateway can be its circle's coordinator
	"companion":   middle,
	"coordinator": middle,
	"lan":         leaves,
	"wan":         leaves,
	"buffer":      leaves,
	"scheduler":   leaves,
	"model":       leaves,
	"internal":    leaves,
	"packaging":   leaves,
	"scripts":     leaves,
}

// neverInPorchd is what a router has no room for.
var neverInPorchd = []string{
	"go.etcd.io/", "google.golang.org/grpc",
	"github.com/minio/minio-go", "github.com/aws/",
	"github.com/hanwen/go-fuse", "bazil.org/fuse",
	"github.com/grandcat/zeroconf", "github.com/miekg/dns",
	"gonum.org/", "github.com/prometheus/", "github.com/spf13/",
	module + "companion", module + "model/", "testing",
}

func TestImportsPointDown(t *testing.T) {
	seen := map[string]bool{}
	for _, goos := range []string{"linux", "darwin", "windows"} {
		for _, line := range list(t, goos, "./...") {
			if !seen[line] {
				seen[line] = true
				checkImports(t, strings.Fields(line))
			}
		}
	}
}

func checkImports(t *testing.T, paths []string) {
	t.Helper()
	from, ours := strings.CutPrefix(paths[0], module)
	if !ours || testOnly(from) {
		return
	}
	allowed, known := mayImport[top(from)]
	if !known {
		t.Errorf("%s is in no layer; add its folder to mayImport", from)
	}
	for _, path := range paths[1:] {
		to, ours := strings.CutPrefix(path, module)
		switch {
		case path == "C":
			t.Errorf("%s uses cgo", from)
		case !ours:
		case testOnly(to):
			t.Errorf("%s imports %s, which is for tests", from, to)
		case top(to) != top(from) && !slices.Contains(allowed, top(to)):
			t.Errorf("%s imports %s, but %s may only import %v", from, to, top(from), allowed)
		}
	}
}

func TestPorchdLinksNothingHeavy(t *testing.T) {
	banned := func(path string) bool {
		return slices.ContainsFunc(neverInPorchd, func(prefix string) bool { return strings.HasPrefix(path, prefix) })
	}
	for _, line := range list(t, "linux", "-deps", "./cmd/porchd") {
		paths := strings.Fields(line)
		if i := slices.IndexFunc(paths[1:], banned); i >= 0 && !banned(paths[0]) {
			t.Errorf("%s brings %s into porchd", paths[0], paths[i+1])
		}
	}
}

func TestNoModuleIsReplaced(t *testing.T) {
	mod, err := os.ReadFile("go.mod")
	if err != nil || strings.Contains(string(mod), "=>") {
		t.Errorf("go.mod must have no replace, which breaks go install (%v)", err)
	}
}

// testOnly covers the lab, the end-to-end tests, and suites such as storetest.
func testOnly(pkg string) bool {
	return top(pkg) == "e2e" || strings.HasPrefix(pkg+"/", "internal/lab/") || strings.HasSuffix(pkg, "test")
}

func top(pkg string) string {
	folder, _, _ := strings.Cut(pkg, "/")
	return folder
}

// list returns a line for each package: its path, then what it imports outside its tests.
func list(t *testing.T, goos string, args ...string) []string {
	t.Helper()
	cmd := exec.Command("go", append([]string{"list", "-e", "-f", `{{.ImportPath}} {{join .Imports " "}}`}, args...)...)
	cmd.Env = append(os.Environ(), "GOOS="+goos, "GOARCH=arm64", "CGO_ENABLED=1")
	cmd.Stderr = t.Output()
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}
