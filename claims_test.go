package porch_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestEveryClaimNamesATestThatExists(t *testing.T) {
	const name = `\b((?:Test|Fuzz)[A-Z]\w*)`
	declaration, exists := regexp.MustCompile(`(?m)^func `+name+`\(`), map[string]bool{}
	err := filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := os.ReadFile(path)
		for _, match := range declaration.FindAllSubmatch(source, -1) {
			exists[string(match[1])] = true
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	const page = "docs/contributing/claims.md"
	named := regexp.MustCompile(name).FindAllString(fileText(t, page), -1)
	if len(named) == 0 {
		t.Errorf("%s names no test", page)
	}
	for _, test := range named {
		if !exists[test] {
			t.Errorf("%s names %s, which does not exist", page, test)
		}
	}
}
