package settings

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/porch-backup/porch/internal/smallfile"
	"github.com/porch-backup/porch/internal/uci"
)

const (
	configOption = "config"

	// The init script reads this option; the program has no use for it.
	enabledOption = "enabled"
)

func (c Command) config() Option {
	return String(configOption, "a UCI file with these options in `config porch 'main'`", &c.DefaultFile)
}

// flags returns the options that can be given as flags.
func (c Command) flags() []Option {
	if c.EnvPrefix == "" && c.DefaultFile == "" {
		return c.ownOptions()
	}
	return append(c.ownOptions(), c.config())
}

func (c Command) readFlags(args []string) (flags source, positional []string, err error) {
	flags = source{}
	options := c.flags()
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		if arg == "--" {
			return flags, append(positional, args...), nil
		}
		if arg == "-" || !strings.HasPrefix(arg, "-") {
			positional = append(positional, arg)
			continue
		}
		typed, text, hasText := strings.Cut(arg, "=")
		name := strings.ReplaceAll(strings.TrimLeft(typed, "-"), "-", "_")
		o, ok := find(options, name)
		switch {
		case name == "h", name == "help":
			return nil, nil, flag.ErrHelp
		case !ok:
			return nil, nil, fmt.Errorf("unknown flag %s%s", typed, suggest(name, options, flagName))
		case hasText:
		case isBool(o.Value):
			text = "true"
		case len(args) == 0, strings.HasPrefix(args[0], "--"):
			return nil, nil, fmt.Errorf("%s needs a value", typed)
		default:
			text = args[0]
			args = args[1:]
		}
		flags[name] = append(flags[name], rawValue{text, flagName(name)})
	}
	return flags, positional, nil
}

// readEnv refuses only variables that look like a mistyped option. Others with
// our prefix may not be ours: Kubernetes makes some for every service's name.
func (c Command) readEnv(environ []string) (source, error) {
	env := source{}
	options := append(slices.Clone(c.Options), c.config())
	for _, entry := range environ {
		variable, text, _ := strings.Cut(entry, "=")
		name, ours := strings.CutPrefix(variable, c.EnvPrefix+"_")
		if !ours || c.EnvPrefix == "" || text == "" {
			continue
		}
		name = strings.ToLower(name)
		if _, ok := find(options, name); ok {
			env[name] = []rawValue{{text, variable}}
		} else if hint := suggest(name, options, c.envName); hint != "" {
			return nil, Usagef("unknown variable %s%s", variable, hint)
		}
	}
	return env, nil
}

func (c Command) readFile(named []rawValue) (source, error) {
	path := c.DefaultFile
	if len(named) > 0 {
		path = named[len(named)-1].text
	}
	data, err := smallfile.Read(path, smallfile.Limit)
	defaultMissing := len(named) == 0 && errors.Is(err, fs.ErrNotExist)
	if path == "" || defaultMissing {
		return source{}, nil
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the settings: %w", err)
	}
	sections, err := uci.Parse(string(data))
	if err != nil {
		return nil, Usagef("%s, %w", path, err)
	}
	file := source{}
	var problems []error
	for _, s := range sections {
		if s.Type != "porch" || s.Name != "main" {
			return nil, Usagef("%s, line %d: unknown section; expected config porch 'main'", path, s.Line)
		}
		for _, o := range s.Options {
			problems = append(problems, c.addFromFile(file, path, o))
		}
	}
	return file, errors.Join(problems...)
}

func (c Command) addFromFile(file source, path string, from uci.Option) error {
	o, ok := find(append(slices.Clone(c.Options), Bool(enabledOption, "", new(bool))), from.Name)
	if !ok {
		hint := suggest(strings.ToLower(from.Name), c.Options, func(name string) string { return name })
		return Usagef("%s, line %d: unknown option %s%s", path, from.Values[0].Line, from.Name, hint)
	}
	if _, isList := o.Value.(resetter); !isList && len(from.Values) > 1 {
		return Usagef("%s, line %d: %s takes one value; write option, not list", path, from.Values[1].Line, o.Name)
	}
	for _, v := range from.Values {
		file[o.Name] = append(file[o.Name], rawValue{v.Text, fmt.Sprintf("%s, line %d: %s", path, v.Line, o.Name)})
	}
	return nil
}

func find(options []Option, name string) (Option, bool) {
	i := slices.IndexFunc(options, func(o Option) bool { return o.Name == name })
	if i < 0 {
		return Option{}, false
	}
	return options[i], true
}

func flagName(name string) string { return "--" + strings.ReplaceAll(name, "_", "-") }

func (c Command) envName(name string) string { return c.EnvPrefix + "_" + strings.ToUpper(name) }
