package porch_test

import (
	"regexp"
	"strings"
	"testing"
)

func TestTheTourNamesFunctionsThatExist(t *testing.T) {
	row := regexp.MustCompile("(?m)^\\| `(\\S+\\.go)` \\| `(\\S+)` \\|")
	rows := row.FindAllStringSubmatch(fileText(t, "docs/contributing/tour.md"), -1)
	if len(rows) == 0 {
		t.Fatal("the tour names no function")
	}
	for _, r := range rows {
		file, function := r[1], r[2]
		declaration := `(?m)^func ` + function + `\(`
		if receiver, method, isMethod := strings.Cut(function, "."); isMethod {
			declaration = `(?m)^func \(\w+ \*?` + receiver + `\) ` + method + `\(`
		}
		if !regexp.MustCompile(declaration).MatchString(fileText(t, file)) {
			t.Errorf("the tour names %s, which is not in %s", function, file)
		}
	}
}
