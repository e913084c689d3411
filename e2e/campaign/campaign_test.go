//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/internal/lab/need"
)

var (
	first     = flag.Uint64("first", 1, "the first seed")
	schedules = flag.Uint64("schedules", 8, "how many seeds to run")
	workers   = flag.Int("workers", 2, "how many to run at once")
	keep      = flag.String("keep", "", "a folder for the logs of the schedules that fail")
	planted   = flag.String("plant", "", "the name of a bug to plant, or all")
)

func TestTheRulesHoldThroughFaults(t *testing.T) {
	need.Time(t)
	program := build(t)
	counts := map[string]int{}
	seconds := 0
	runEach(t, program, *schedules, func(seed uint64, r report) bool {
		if r.Verdict != "" {
			t.Errorf("seed %d, %s: %s", seed, r.Verdict, r.Failure)
		}
		for kind, count := range r.Counts {
			counts[kind] += count
		}
		seconds += r.Seconds
		return true
	})
	t.Logf("%d schedules, over %v of virtual time", *schedules, time.Duration(seconds)*time.Second)
	for _, kind := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%7d %s", counts[kind], kind)
	}
	if counts["snapshots restored"] == 0 || counts["recoveries"] == 0 {
		t.Error("nothing was recovered and restored")
	}
	if *schedules < 8 {
		return // too few to have each kind of disaster
	}
	for _, kind := range []string{checksOK, checksOutOfReach, checksBlocksLost, checksArchiveLost, checksNoFounder, checksDeadDisk, successorsFollowed} {
		if counts[kind] == 0 {
			t.Errorf("the second rule went untried: there were no %s", kind)
		}
	}
}

func TestAPlantedBugIsCaught(t *testing.T) {
	need.Time(t)
	hasBug := map[verdict]bool{}
	for _, bug := range bugs {
		named := *planted == "all" || *planted == bug.name
		isDefault := *planted == "" && !hasBug[bug.breaks]
		hasBug[bug.breaks] = true
		if !named && !isDefault {
			continue
		}
		t.Run(bug.name, func(t *testing.T) {
			tried := 0
			caught := false
			runEach(t, build(t, bug.patch), 500, func(seed uint64, r report) bool {
				tried++
				if r.Verdict == bug.breaks && !caught {
					caught = true
					t.Logf("caught after %d schedules, by seed %d: %s", tried, seed, r.Failure)
				}
				return !caught
			})
			if !caught {
				t.Error("it was not caught")
			}
		})
	}
}

// runEach runs schedules until judge returns false.
func runEach(t *testing.T, program string, count uint64, judge func(seed uint64, r report) bool) {
	ctx, enough := context.WithCancel(t.Context())
	defer enough()
	var (
		all errgroup.Group
		mu  sync.Mutex
	)
	all.SetLimit(*workers)
	for seed := *first; seed < *first+count && ctx.Err() == nil; seed++ {
		all.Go(func() error {
			r, err := runOne(ctx, program, seed)
			mu.Lock()
			defer mu.Unlock()
			if err == nil && ctx.Err() == nil && !judge(seed, r) {
				enough()
			}
			return err
		})
	}
	if err := all.Wait(); err != nil {
		t.Fatal(err)
	}
}

func runOne(ctx context.Context, program string, seed uint64, flags ...string) (r report, err error) {
	// Durability is simulated, so the fastest file system will do.
	dir, err := os.MkdirTemp("/dev/shm", "porch")
	if err != nil {
		if dir, err = os.MkdirTemp("", "porch"); err != nil {
			return r, err
		}
	}
	defer os.RemoveAll(dir)
	// A loop that never sleeps would stop the virtual clock for good.
	ctx, cancel := context.WithTimeout(ctx, 15*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, append(flags, "-seed", strconv.FormatUint(seed, 10), "-dir", dir)...)
	cmd.Env = append(os.Environ(), "GOMAXPROCS=1", "GOGC=200", "GODEBUG=madvdontneed=0")
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGQUIT) }
	output, failure := cmd.CombinedOutput()
	text, err := os.ReadFile(filepath.Join(dir, "report"))
	if err == nil {
		err = json.Unmarshal(text, &r)
	}
	if failure != nil || err != nil {
		output = stripFrameHeaders(output)
		r = report{Verdict: "crashed", Failure: fmt.Sprintf("%v\n%s", failure, output[:min(len(output), 3000)])}
	}
	log, _ := os.ReadFile(filepath.Join(dir, "log"))
	log = append(log, output...)
	// An HTTP server survives its handler's panic, and only logs it.
	if at := bytes.Index(log, []byte("panic serving")); at >= 0 && r.Verdict == "" {
		r = report{Verdict: "crashed", Failure: string(log[at:min(len(log), at+3000)])}
	}
	if r.Verdict == "" || *keep == "" {
		return r, nil
	}
	return r, os.WriteFile(filepath.Join(*keep, fmt.Sprint("seed-", seed, ".log")), log, 0o600)
}

// stripFrameHeaders takes out the headers that the virtual clock puts before each write.
func stripFrameHeaders(output []byte) (plain []byte) {
	for piece := range bytes.SplitSeq(output, []byte("\x00\x00PB")) {
		plain = append(plain, piece[min(len(piece), 12):]...)
	}
	return plain
}

// build returns the campaign's program, on the clock that Go's playground uses:
// whenever all goroutines wait, time jumps to the next timer.
func build(t *testing.T, patches ...patch) string {
	t.Helper()
	out, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	goroot := strings.TrimSpace(string(out))
	env := os.Environ()
	// Go takes no overlay for the module cache, where a toolchain that it fetched lives.
	if strings.Contains(goroot, "toolchain@") {
		if err := os.Symlink(goroot, filepath.Join(dir, "go")); err != nil {
			t.Fatal(err)
		}
		goroot = filepath.Join(dir, "go")
		env = append(env, "GOROOT="+goroot)
	}
	patches = append(patches, patch{
		filepath.Join(goroot, "src/runtime/time_fake.go"),
		"return faketime / 1e9, int32(faketime % 1e9), faketime\n}",
		"date := faketime + skew\nreturn date / 1e9, int32(date % 1e9), faketime\n}\n\n//go:linkname skew main.skew\nvar skew int64",
	}, patch{
		// Before each jump of the clock the runtime looks at every goroutine, to learn only that there is one.
		filepath.Join(goroot, "src/runtime/proc.go"),
		"grunning := 0\n\tforEachG(func(gp *g) {\n\t\tif ",
		"grunning := 0\n\tforEachG(func(gp *g) {\n\t\tif grunning > 0 || ",
	})
	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for i, p := range patches {
		path, _ := filepath.Abs(p.file)
		overlay.Replace[path] = filepath.Join(dir, fmt.Sprint(i, ".go"))
		write(t, overlay.Replace[path], p.apply(t))
	}
	text, _ := json.Marshal(overlay)
	write(t, filepath.Join(dir, "overlay"), text)
	cmd := exec.Command("go", "build", "-tags", "faketime", "-overlay", filepath.Join(dir, "overlay"), "-ldflags=-w", "-o", filepath.Join(dir, "campaign"), ".")
	cmd.Env = env
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return filepath.Join(dir, "campaign")
}

func write(t *testing.T, path string, content []byte) {
	t.Helper()
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
}
