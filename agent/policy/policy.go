// Package policy lays a fleet's signed policy over a gateway's own settings.
package policy

import (
	"flag"
	"fmt"
	"slices"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/wan/circle"
)

// Chosen is the set of circle.PolicyOptions that the gateway's own settings name.
// Naming an option's default counts too.
type Chosen uint32

func bit(option string) Chosen {
	if i := slices.Index(circle.PolicyOptions, option); i >= 0 {
		return 1 << i
	}
	return 0
}

// Track makes options note in c that they were set.
func (c *Chosen) Track(options []settings.Option) []settings.Option {
	for i, o := range options {
		value, ok := o.Value.(typed)
		if bit(o.Name) == 0 || !ok {
			continue
		}
		t := tracked{value, func() { *c |= bit(o.Name) }}
		options[i].Value = t
		if isList(value) {
			options[i].Value = trackedList{t}
		}
	}
	return options
}

type typed interface {
	flag.Value
	Type() string
}

type list interface{ Reset() }

func isList(v flag.Value) bool {
	_, ok := v.(list)
	return ok
}

type tracked struct {
	typed
	note func()
}

func (t tracked) Set(text string) error {
	t.note()
	return t.typed.Set(text)
}

type trackedList struct{ tracked }

func (t trackedList) Reset() { t.typed.(list).Reset() }

// Apply sets the options that a policy locks, and those that the home has not
// chosen. It returns the rules that hold. One that this gateway does not
// understand is passed over, and reported.
func Apply(p circle.Policy, options []settings.Option, chosen Chosen) (held []circle.Rule, problems []error) {
	for _, rule := range p.Rules {
		i := slices.IndexFunc(options, func(o settings.Option) bool { return o.Name == rule.Option })
		switch {
		case i < 0 || bit(rule.Option) == 0:
			problems = append(problems, fmt.Errorf("a policy cannot set %q on this gateway", rule.Option))
		case rule.Locked || chosen&bit(rule.Option) == 0:
			if err := set(options[i].Value, rule.Values); err != nil {
				problems = append(problems, fmt.Errorf("%s: %w", rule.Option, err))
			} else {
				held = append(held, rule)
			}
		}
	}
	return held, problems
}

func set(value flag.Value, texts []string) error {
	if l, ok := value.(list); ok {
		l.Reset()
	}
	for _, text := range texts {
		if err := value.Set(text); err != nil {
			return err
		}
	}
	return nil
}
