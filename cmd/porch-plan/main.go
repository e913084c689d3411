// Command porch-plan sizes a deployment of Porch, and simulates it with the
// product's own decisions.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"text/tabwriter"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/version"
)

type command struct {
	name, summary string
	run           func(*call) error
}

var commands = []command{
	{"friends", "How long will our backups take, and how safe are they?", friends},
	{"circles", "The code and the risk for each size of circle.", circles},
	{"redundancy", "The code that meets a target availability.", redundancy},
	{"buffer", "The buffer that a gateway needs while its computer sleeps.", buffer},
	{"time", "The time to get offsite, be safe, offload and restore.", times},
	{"loss", "The chance of loss, from failures one by one and many at once.", loss},
	{"lifetime", "The mean time until an archive is lost.", lifetime},
	{"cost", "The storage and the traffic that a home's data takes.", cost},
	{"simulate", "Run an experiment: gateways, cloudlets, copysets, endangered, churn or holiday.", simulate},
}

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) int {
	err := dispatch(args, stdout, stderr)
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(stderr, "porch-plan:", err)
	}
	return settings.ExitCode(err)
}

func dispatch(args []string, stdout, stderr io.Writer) error {
	if len(args) == 0 {
		return errors.Join(settings.Usagef("a command is missing"), usage(stderr))
	}
	switch args[0] {
	case "help", "-h", "-help", "--help":
		if len(args) > 1 && args[1] != args[0] {
			return dispatch([]string{args[1], "--help"}, stdout, stderr)
		}
		return usage(stdout)
	case "version", "--version":
		_, err := fmt.Fprintln(stdout, "porch-plan", version.String())
		return err
	}
	for _, c := range commands {
		if c.name == args[0] {
			return c.run(&call{Command: settings.Command{Name: "porch-plan " + c.name, Summary: c.summary}, args: args[1:], stdout: stdout, stderr: stderr})
		}
	}
	return settings.Usagef("there is no command %q; see porch-plan --help", args[0])
}

func usage(w io.Writer) error {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprint(columns, "Usage: porch-plan COMMAND [OPTIONS]\n\nSize a deployment of Porch before installing anything.\n\n")
	for _, c := range commands {
		fmt.Fprintf(columns, "  %s\t%s\n", c.name, c.summary)
	}
	fmt.Fprint(columns, "\nFor example: porch-plan friends --homes 5 --data 200GB --uplink 10mbit\nEach command takes --help.\n")
	return columns.Flush()
}
