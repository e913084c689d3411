package settings

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
)

// Command describes what one subcommand takes.
type Command struct {
	Name    string // "porchd join"
	Summary string // for the help

	// Args names the positional arguments: "TICKET", or "[NAME]" if optional. A last
	// one such as "WORD..." may be repeated.
	Args []string

	// Options is every option of the program. If Only is not nil, the command
	// takes just those; the file and the environment may still hold the others.
	Options []Option
	Only    []string

	// EnvPrefix is "PORCHD" for PORCHD_BUFFER_SIZE. A command with neither this
	// nor a DefaultFile takes flags alone, and no --config.
	EnvPrefix string

	// DefaultFile is read, if it exists, unless --config names another.
	DefaultFile string
}

// rawValue is a value as it was typed, and where.
type rawValue struct{ text, where string }

// source maps an option's name to its values in a file, the environment or the flags.
type source map[string][]rawValue

// Parse sets each option from the flags in args, or else from environ (as
// os.Environ returns it), or else from the file's `config porch 'main'`. It
// returns the positional arguments, which may stand before or after the flags.
// Asked for help, it writes to stdout and returns flag.ErrHelp.
func (c Command) Parse(args, environ []string, stdout io.Writer) ([]string, error) {
	flags, positional, err := c.readFlags(args)
	if errors.Is(err, flag.ErrHelp) {
		c.writeHelp(stdout)
		return nil, err
	}
	if err == nil {
		err = c.checkArgs(positional)
	}
	if err != nil {
		return nil, Usagef("%w; see %s --help", err, c.Name)
	}
	env, err := c.readEnv(environ)
	if err != nil {
		return nil, err
	}
	file, err := c.readFile(firstSet(configOption, flags, env))
	if err != nil {
		return nil, err
	}
	var problems []error
	for _, o := range c.ownOptions() {
		problems = append(problems, o.apply(firstSet(o.Name, flags, env, file)))
	}
	return positional, errors.Join(problems...)
}

func firstSet(name string, sources ...source) []rawValue {
	for _, s := range sources {
		if len(s[name]) > 0 {
			return s[name]
		}
	}
	return nil
}

func (o Option) apply(values []rawValue) error {
	if l, ok := o.Value.(resetter); ok && len(values) > 0 {
		l.Reset()
	}
	for _, v := range values {
		if err := o.Value.Set(v.text); err != nil {
			return Usagef("%s: %w", v.where, err)
		}
	}
	return nil
}

// ownOptions returns the options that this command takes.
func (c Command) ownOptions() []Option {
	return slices.DeleteFunc(slices.Clone(c.Options), func(o Option) bool {
		return c.Only != nil && !slices.Contains(c.Only, o.Name)
	})
}

func (c Command) checkArgs(args []string) error {
	if len(args) > len(c.Args) {
		if len(c.Args) > 0 && strings.HasSuffix(c.Args[len(c.Args)-1], "...") {
			return nil
		}
		extra := args[len(c.Args)]
		if _, err := parseBool(extra); err == nil {
			return fmt.Errorf("unexpected argument %q; join it to its flag with =", extra)
		}
		return fmt.Errorf("unexpected argument %q", extra)
	}
	if missing := c.Args[len(args):]; len(missing) > 0 && !strings.HasPrefix(missing[0], "[") {
		return fmt.Errorf("%s is missing", strings.TrimSuffix(missing[0], "..."))
	}
	return nil
}

type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// Usagef makes an error that blames what the user typed, as Parse's do.
func Usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// ExitCode is 0 for success or help, 2 for wrong usage, and 1 for any other error.
func ExitCode(err error) int {
	switch {
	case err == nil, errors.Is(err, flag.ErrHelp):
		return 0
	case errors.As(err, new(usageError)):
		return 2
	}
	return 1
}
