package settings

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"github.com/porch-backup/porch/internal/version"
)

// Verb is one subcommand of a program.
type Verb struct {
	Name    string
	Summary string
	// Run gets the verb itself, and the arguments after its name.
	Run func(verb Verb, args []string) error
}

// Main runs the verb that args name, and returns the exit code.
func Main(program, summary string, verbs []Verb, args []string, stdout, stderr io.Writer) int {
	usage := func(w io.Writer) {
		fmt.Fprintf(w, "%s\n\nUsage: %s COMMAND [FLAGS]\n\n", summary, program)
		table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
		for _, verb := range verbs {
			fmt.Fprintf(table, "  %s\t%s\n", verb.Name, verb.Summary)
		}
		_ = table.Flush()
		fmt.Fprintf(w, "\n`%s COMMAND --help` lists a command's flags.\n", program)
	}
	if len(args) == 0 {
		usage(stderr)
		return 2
	}
	if args[0] == "help" && len(args) > 1 {
		args = []string{args[1], "--help"}
	}
	var err error
	switch i := slices.IndexFunc(verbs, func(v Verb) bool { return v.Name == args[0] }); {
	case i >= 0:
		err = verbs[i].Run(verbs[i], args[1:])
	case slices.Contains([]string{"help", "--help", "-h"}, args[0]):
		usage(stdout)
	case slices.Contains([]string{"version", "--version"}, args[0]):
		fmt.Fprintln(stdout, program, version.String())
	default:
		err = Usagef("there is no command %q; `%s help` lists them", args[0], program)
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintf(stderr, "%s: %v\n", program, err)
	}
	return ExitCode(err)
}

// Narrow returns the command of a verb that takes positional arguments, only
// some of the program's options, and some of its own.
func (c Command) Narrow(positional, shared []string, own ...Option) Command {
	c.Args = positional
	c.Only = slices.Clone(shared)
	c.Options = slices.Concat(c.Options, own)
	for _, option := range own {
		c.Only = append(c.Only, option.Name)
	}
	return c
}
