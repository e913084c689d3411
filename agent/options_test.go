package agent_test

import (
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/settings"
)

var updateOptions = flag.Bool("update-options", false, "rewrite the table in docs/reference/settings.md")

func readText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func optionNames(options []settings.Option) (names []string) {
	for _, o := range options {
		names = append(names, o.Name)
	}
	return names
}

func TestEveryOptionIsDocumented(t *testing.T) {
	const path, head = "../docs/reference/settings.md", "| Option | Default | Meaning |\n| --- | --- | --- |"
	cfg, table := agent.DefaultConfig(), head
	for _, o := range cfg.Options() {
		value := strings.ReplaceAll("`"+o.Value.String()+"`", "``", "none")
		table += fmt.Sprintf("\n| `%s` | %s | %s |", o.Name, value, strings.ReplaceAll(o.Help, "|", `\|`))
	}
	page := readText(t, path)
	before, rest, _ := strings.Cut(page, head)
	_, after, _ := strings.Cut(rest, "\n\n")
	switch want := before + table + "\n\n" + after; {
	case *updateOptions:
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	case page != want:
		t.Error("docs/reference/settings.md is out of date; run: go test ./agent -run Documented -update-options")
	}
}

func TestRouterFilesUseRealOptions(t *testing.T) {
	cfg := agent.DefaultConfig()

	// The default file must be valid with all of its examples switched on.
	path := filepath.Join(t.TempDir(), "porch")
	examples := strings.ReplaceAll(readText(t, "../openwrt/porch/etc/config/porch"), "#option", "option")
	if err := os.WriteFile(path, []byte(examples), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := (settings.Command{Options: cfg.Options(), DefaultFile: path}).Parse(nil, nil, io.Discard); err != nil {
		t.Error(err)
	}

	known := append(optionNames(cfg.Options()), "enabled")
	view := readText(t, "../openwrt/luci-app-porch/www/luci-static/resources/view/porch.js")
	fields := regexp.MustCompile(`\(s, '\w+', '(\w+)'`).FindAllStringSubmatch(view, -1)
	for _, field := range fields {
		if !slices.Contains(known, field[1]) {
			t.Errorf("LuCI sets %s, which porchd would refuse", field[1])
		}
	}

	var live []string
	for _, line := range regexp.MustCompile(`(?m)^LIVE=.*`).FindAllString(readText(t, "../openwrt/porch/etc/init.d/porch"), -1) {
		live = append(live, regexp.MustCompile(`[a-z_]+`).FindAllString(line, -1)...)
	}
	reloaded := append(optionNames(cfg.Uplink.Options()), "offer", "redundancy", "name")
	for _, name := range live {
		if name == "wan_listen" || !slices.Contains(reloaded, name) {
			t.Errorf("the init script takes %s to need no restart", name)
		}
	}
	if len(fields) == 0 || len(live) == 0 {
		t.Errorf("found %d fields in LuCI and %d live options in the init script", len(fields), len(live))
	}
}
