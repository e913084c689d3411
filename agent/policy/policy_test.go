package policy

import (
	"io"
	"slices"
	"testing"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/wan/circle"
)

func TestRulesHoldWhereTheyMay(t *testing.T) {
	var (
		chosen                Chosen
		offer, rate, most, kd string
		windows               []string
	)
	options := func() []settings.Option {
		return []settings.Option{
			settings.String("offer", "", &offer), settings.String("upload_rate", "", &rate), settings.String("monthly_cap", "", &most),
			settings.String("keep_deleted", "", &kd), settings.List("upload_schedule", "", &windows),
		}
	}
	flags := []string{"--offer=own", "--upload-rate=own", "--upload-schedule=a", "--upload-schedule=b"}
	if _, err := (settings.Command{Options: chosen.Track(options())}).Parse(flags, nil, io.Discard); err != nil {
		t.Fatal(err)
	}
	fleet := []string{"fleet"}
	held, problems := Apply(circle.Policy{Rules: []circle.Rule{
		{Option: "offer", Values: fleet}, {Option: "upload_rate", Values: fleet, Locked: true}, {Option: "monthly_cap", Values: fleet},
		{Option: "upload_schedule", Values: fleet, Locked: true}, {Option: "keep_deleted", Values: fleet, Locked: true}, {Option: "newer", Values: fleet},
	}}, options(), chosen)
	if got := append([]string{offer, rate, most, kd}, windows...); !slices.Equal(got, []string{"own", "fleet", "fleet", "", "fleet"}) || len(held) != 3 || len(problems) != 2 {
		t.Errorf("the options are %q, by the rules %v, with the problems %v", got, held, problems)
	}
}
