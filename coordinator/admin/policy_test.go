package admin

import (
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/porch-backup/porch/wan/circle"
)

// FuzzPolicy holds that `policy` prints what `policy FILE` reads back as the same rules.
func FuzzPolicy(f *testing.F) {
	example, err := os.ReadFile("../../packaging/fleet/policy")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(example))
	f.Add("config porch 'locked'\n option offer \"1 GB\"\n option monthly_cap_day 3\nconfig porch default\n option redundancy 3/5\n")
	f.Fuzz(func(t *testing.T, text string) {
		p, err := ParsePolicy(text)
		if err != nil {
			return
		}
		again, err := ParsePolicy(FormatPolicy(p))
		missing := func(r circle.Rule) bool {
			return !slices.Contains(circle.PolicyOptions, r.Option) || !slices.ContainsFunc(again.Rules, func(other circle.Rule) bool { return reflect.DeepEqual(r, other) })
		}
		if err != nil || len(again.Rules) != len(p.Rules) || slices.ContainsFunc(p.Rules, missing) {
			t.Errorf("%+v came back as %+v, %v", p, again, err)
		}
	})
}
