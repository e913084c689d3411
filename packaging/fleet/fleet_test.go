// Package fleet_test holds the templates for an ISP's fleet to the programs that they configure.
package fleet_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/wan/circle"
)

func read(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	if err != nil || strings.HasSuffix(path, ".json") && !json.Valid(data) {
		t.Fatalf("%s is unreadable or malformed: %v", path, err)
	}
	return string(data)
}

// found returns what a pattern's group matches in a text, which must be something.
func found(t *testing.T, pattern, text string) (names []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		names = append(names, match[1])
	}
	if len(names) == 0 {
		t.Fatalf("nothing matches %s", pattern)
	}
	return names
}

func TestTemplatesNameOnlyWhatPorchdHas(t *testing.T) {
	cfg, model := agent.DefaultConfig(), read(t, "bbfdm/micro_services/porch.json")
	for _, name := range slices.Concat(found(t, `"option": {"name": "(\w+)"`, model), found(t, `"(\w+)": "{{`, read(t, "openwisp.json")), circle.PolicyOptions) {
		if name != "enabled" && !slices.ContainsFunc(cfg.Options(), func(o settings.Option) bool { return o.Name == name }) {
			t.Errorf("porchd has no option %s", name)
		}
	}
	whole, _ := json.Marshal(status.Status{})
	for _, key := range found(t, `"key": "([\w.]+)"`, model) {
		value := json.RawMessage(whole)
		for part := range strings.SplitSeq(key, ".") {
			var object map[string]json.RawMessage
			_ = json.Unmarshal(value, &object)
			value = object[part]
		}
		if value == nil {
			t.Errorf("the status has no %s", key)
		}
	}
	if object := found(t, `"object": "(.+?)"`, read(t, "bbfdm/services/porch.json"))[0]; !strings.Contains(model, `"Device.`+object+`."`) {
		t.Errorf("the service registers %s, which the model lacks", object)
	}
}

func TestThePolicyReadsAndPrintsAlike(t *testing.T) {
	policy, err := admin.ParsePolicy(read(t, "policy"))
	again, againErr := admin.ParsePolicy(admin.FormatPolicy(policy))
	if err != nil || againErr != nil || len(policy.Rules) != 5 || admin.FormatPolicy(again) != admin.FormatPolicy(policy) {
		t.Errorf("%+v, %v; then %+v, %v", policy, err, again, againErr)
	}
}

func TestFirstBootSetsTheTicketUnlessTheHomeHasACircle(t *testing.T) {
	shell, member := need.Tool(t, "sh"), t.TempDir()
	if err := os.WriteFile(filepath.Join(member, "circle"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	const uci = `uci() { case $* in *get*state_dir) echo "$STATE" ;; *get*join) echo "$JOIN" ;; *get*name) ;; *) echo "$*" ;; esac; }` + "\n"
	blank := uci + read(t, "90-porch-fleet")
	filled := regexp.MustCompile(`'PASTE.*'`).ReplaceAllString(blank, "porchabc")
	for _, c := range []struct{ script, state, join, want string }{
		{filled, t.TempDir(), "", "set porch.main.join=porchabc\ncommit porch\n"},
		{strings.Replace(filled, "name=''", "name=SN-4711", 1), t.TempDir(), "", "set porch.main.name=SN-4711\nset porch.main.join=porchabc\ncommit porch\n"},
		{filled, t.TempDir(), "porchxyz", ""},
		{filled, member, "", ""},
		{blank, t.TempDir(), "", "90-porch-fleet has no ticket in it\n"},
	} {
		cmd := exec.Command(shell, "-c", c.script)
		cmd.Env = []string{"STATE=" + c.state, "JOIN=" + c.join}
		if out, err := cmd.CombinedOutput(); string(out) != c.want || (err != nil) != (c.script == blank) {
			t.Errorf("it printed %q and ended with %v; want %q", out, err, c.want)
		}
	}
}
