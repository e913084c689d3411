//go:build unix

// Benchmark is the program behind scripts/bench. It runs porch and its peers as
// real processes on the same data, and prints medians and ratios as Markdown.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
)

var suites = map[string]func(*bench){
	"large": (*bench).large, "tree": (*bench).goTree, "delta": (*bench).deltas,
	"wan": (*bench).wan, "tenfold": (*bench).tenfold, "million": (*bench).million,
}

// bench is one run. A failure panics, so that deferred calls stop the servers.
type bench struct {
	ctx   context.Context
	dir   string
	runs  int
	tools string
}

type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func main() {
	b := new(bench)
	flag.IntVar(&b.runs, "runs", 3, "how many times to repeat each timing")
	flag.StringVar(&b.tools, "tools", "rest-server,rclone,restic,kopia,borg", "the programs to compare, as far as they are on PATH")
	flag.StringVar(&b.dir, "dir", os.TempDir(), "a `folder` on the disk to use, with 25 GB free")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: scripts/bench [options] [large] [tree] [delta] [wan] [tenfold] [million]\nWithout a suite it runs the first four.")
		flag.PrintDefaults()
	}
	flag.Parse()
	names := flag.Args()
	if len(names) == 0 {
		names = strings.Fields("large tree delta wan")
	}
	for _, name := range names {
		if suites[name] == nil || b.runs < 1 {
			flag.Usage()
			os.Exit(2)
		}
	}
	if err := b.run(names); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (b *bench) run(names []string) (err error) {
	defer func() {
		switch p := recover().(type) {
		case nil:
		case failure:
			err = p.error
		default:
			panic(p)
		}
	}()
	var stop func()
	b.ctx, stop = signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	top := must(filepath.Abs(must(os.MkdirTemp(b.dir, "porch-bench-"))))
	defer os.RemoveAll(top)
	for _, name := range names {
		b.dir = must(os.MkdirTemp(top, name))
		suites[name](b)
		check(os.RemoveAll(b.dir))
	}
	return nil
}
