package admin

import (
	"fmt"
	"slices"
	"strings"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/uci"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
)

// tryValue reads a value as a gateway would, so that a mistake is refused here
// and not by a whole fleet.
func tryValue(option, text string) error {
	switch option {
	case "upload_rate", "download_rate", "relay_rate":
		return new(scheduler.Limit).Set(text)
	case "upload_schedule":
		return new(scheduler.Timetable).Set(text)
	case "upload_floor":
		return new(units.Rate).Set(text)
	case "monthly_cap":
		return new(units.Size).Set(text)
	case "monthly_cap_day":
		return settings.Int(option, "", new(int), 1, 31).Value.Set(text)
	case "offer":
		return settings.OrAuto(new(units.Size), new(bool)).Set(text)
	case "redundancy":
		_, err := model.ParseCode(text)
		return err
	}
	return fmt.Errorf("a policy cannot set that; it can set %s", strings.Join(circle.PolicyOptions, ", "))
}

const maxWindows = 32

func checkRule(earlier []circle.Rule, r circle.Rule) error {
	switch {
	case slices.ContainsFunc(earlier, func(other circle.Rule) bool { return other.Option == r.Option }):
		return fmt.Errorf("%s is set twice", r.Option)
	case r.Option == "upload_schedule" && len(r.Values) > maxWindows:
		return fmt.Errorf("%s takes at most %d windows", r.Option, maxWindows)
	case r.Option != "upload_schedule" && len(r.Values) != 1:
		return fmt.Errorf("%s takes one value", r.Option)
	}
	for _, text := range r.Values {
		if err := tryValue(r.Option, text); err != nil {
			return fmt.Errorf("%s: %w", r.Option, err)
		}
	}
	return nil
}

var sections = []string{"default", "locked"}

// ParsePolicy reads a policy in UCI syntax: porchd's options, under
// `config porch 'default'` if a home may override them and else under
// `config porch 'locked'`.
func ParsePolicy(text string) (p circle.Policy, err error) {
	parsed, err := uci.Parse(text)
	if err != nil {
		return p, err
	}
	if len(parsed) == 0 {
		return p, fmt.Errorf("it has no section; to lift the policy, write just config porch '%s'", sections[0])
	}
	for _, s := range parsed {
		if s.Type != "porch" || !slices.Contains(sections, s.Name) {
			return p, fmt.Errorf("line %d: unknown section; expected config porch '%s' or config porch '%s'", s.Line, sections[0], sections[1])
		}
		for _, o := range s.Options {
			rule := circle.Rule{Option: o.Name, Locked: s.Name == sections[1]}
			for _, v := range o.Values {
				rule.Values = append(rule.Values, strings.TrimSpace(v.Text))
			}
			if err := checkRule(p.Rules, rule); err != nil {
				return p, fmt.Errorf("line %d: %w", o.Values[0].Line, err)
			}
			p.Rules = append(p.Rules, rule)
		}
	}
	return p, nil
}

// FormatPolicy writes what ParsePolicy reads.
func FormatPolicy(p circle.Policy) string {
	var text strings.Builder
	for _, section := range sections {
		fmt.Fprintf(&text, "\nconfig porch '%s'\n", section)
		for _, r := range p.Rules {
			keyword := "option"
			if r.Option == "upload_schedule" {
				keyword = "list"
			}
			for _, value := range r.Values {
				if r.Locked == (section == sections[1]) {
					fmt.Fprintf(&text, "\t%s %s '%s'\n", keyword, r.Option, value)
				}
			}
		}
	}
	return text.String()[1:]
}
