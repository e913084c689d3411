package porch_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	// codeText matches fenced blocks and inline code, where brackets make no link.
	codeText    = regexp.MustCompile("(?s)```.*?```|`[^`\n]*`")
	linkTarget  = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	headingText = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
	docsPath    = regexp.MustCompile(`\bdocs/[\w/-]+\.md\b`)
)

// sourceFiles lists the repository's files, without build output and test data.
func sourceFiles(t *testing.T) []string {
	t.Helper()
	var paths []string
	err := filepath.WalkDir(".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		isOutput := slices.Contains([]string{".git", "bin", "dist", "campaign-logs"}, path)
		if entry.IsDir() && (isOutput || entry.Name() == "testdata") {
			return filepath.SkipDir
		}
		if entry.Type().IsRegular() {
			paths = append(paths, path)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return paths
}

func fileText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// anchors lists the fragments that GitHub makes of a page's headings.
func anchors(page string) []string {
	var all []string
	for _, match := range headingText.FindAllStringSubmatch(page, -1) {
		words := notInAnchor.ReplaceAllString(strings.ToLower(match[1]), "")
		all = append(all, strings.ReplaceAll(words, " ", "-"))
	}
	return all
}

func TestEveryLinkInTheDocsResolves(t *testing.T) {
	var pages []string
	linked := map[string]bool{"README.md": true}
	for _, path := range sourceFiles(t) {
		if filepath.Ext(path) == ".md" {
			pages = append(pages, path)
		}
	}
	for _, page := range pages {
		prose := codeText.ReplaceAllString(fileText(t, page), "")
		for _, match := range linkTarget.FindAllStringSubmatch(prose, -1) {
			link := match[1]
			if strings.Contains(link, "://") {
				continue
			}
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
				linked[target] = true
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s: %v", page, link, err)
			} else if anchor != "" && !slices.Contains(anchors(fileText(t, target)), anchor) {
				t.Errorf("%s links to %s, which has no such heading", page, link)
			}
		}
	}
	for _, page := range pages {
		if !linked[page] {
			t.Errorf("no page links to %s", page)
		}
	}
}

func TestEveryPageNamedInTheSourceExists(t *testing.T) {
	named := 0
	for _, path := range sourceFiles(t) {
		for _, page := range docsPath.FindAllString(fileText(t, path), -1) {
			named++
			if _, err := os.Stat(page); err != nil {
				t.Errorf("%s names %s, which does not exist", path, page)
			}
		}
	}
	if named == 0 {
		t.Error("no file names a page, so the search is broken")
	}
}
