// Testreport runs "go test" and prints what plain output leaves out: the name
// and reason of every skipped test, the slowest tests, and a count.
//
//	testreport [VARIABLE=value...] [go test arguments]
package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "tests failed:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	env := os.Environ()
	for len(args) > 0 && strings.Contains(args[0], "=") && !strings.HasPrefix(args[0], "-") {
		env = append(env, args[0])
		args = args[1:]
	}
	cmd := exec.Command("go", append([]string{"test", "-json"}, args...)...)
	cmd.Env = env
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	r := report{out: os.Stdout, short: slices.Contains(args, "-short")}
	err = errors.Join(r.read(bufio.NewReader(events)), cmd.Wait())
	r.finish()
	if err == nil && len(r.skipped) > 0 && !r.short && os.Getenv("CI") != "" {
		return errors.New("CI may skip nothing")
	}
	return err
}
