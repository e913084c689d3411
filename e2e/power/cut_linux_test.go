// Package power_test cuts the power of real programs on real file systems.
package power_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/loopdisk"
	"github.com/porch-backup/porch/internal/lab/need"
)

var (
	powerCuts = flag.Int("power-cuts", 4, "how many cuts must land inside the work that they aim at")
	powerSeed = flag.Uint64("power-seed", 1, "chooses the sizes, the machines and the moments of the cuts")
)

func TestMain(m *testing.M) { lab.Main(m) }

// work is something that a cut aims at. It is under way while a program has a
// file of that kind open.
type work struct {
	name, file string
	onDesktop  bool
}

var aims = []work{{"intake", "/temp/", false}, {"holding", "/parts/", false}, {"offload", "/porch-blocks/incoming", true}, {"a phone's upload", ".pack-", false}}

// machine is a computer whose every file is on loop-mounted disks.
type machine struct {
	disks    map[string]*loopdisk.Disk // by mount point
	programs []*lab.Process
}

func (m *machine) addDisk(t *testing.T) (point string) {
	point, d := t.TempDir(), loopdisk.New(t, t.TempDir(), loopdisk.Ext4, 1<<30+int64(*powerCuts)*40<<20)
	d.Plug(point)
	m.disks[point] = d
	return point
}

func (m *machine) does(w work) bool {
	return slices.ContainsFunc(m.programs, func(p *lab.Process) bool {
		links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.Pid()))
		return !p.Ended() && slices.ContainsFunc(links, func(link string) bool {
			path, _ := os.Readlink(link)
			return strings.Contains(path, w.file)
		})
	})
}

// cut stops the programs and drops all that their disks have not synced. A
// system call under way meets the cut, but no program can act on the result.
func cut(machines ...*machine) (during []work) {
	for _, m := range machines {
		for _, p := range m.programs {
			p.Signal(syscall.SIGSTOP)
		}
	}
	for _, m := range machines {
		for _, d := range m.disks {
			d.Break()
		}
	}
	for _, w := range aims {
		if slices.ContainsFunc(machines, func(m *machine) bool { return m.does(w) }) {
			during = append(during, w)
		}
	}
	for _, m := range machines {
		for _, p := range m.programs {
			p.Kill()
		}
		m.programs = nil
		for point, d := range m.disks {
			d.Unplug()
			d.Plug(point)
		}
	}
	return during
}

// aim returns at some moment of the work, or just after it.
func (h *house) aim(w work, random *rand.Rand) {
	m := h.router
	if w.onDesktop {
		m = h.desktop
	}
	delay := time.Duration(random.ExpFloat64() * float64(time.Millisecond))
	for deadline := time.Now().Add(lab.Patience); !m.does(w); time.Sleep(200 * time.Microsecond) {
		if time.Now().After(deadline) {
			h.t.Fatalf("there is no %s", w.name)
		}
	}
	time.Sleep(delay)
}

// scripts/power-cuts runs this at length, and docs/measurements.md describes it.
func TestPowerCutsLoseNothingAcknowledged(t *testing.T) {
	need.Time(t)
	h, random, counts := newHouse(t), rand.New(rand.NewPCG(*powerSeed, 0)), map[string]int{}
	for hits := 0; hits < *powerCuts; {
		w, machines := aims[hits%len(aims)], []*machine{h.router, h.desktop}
		if alone := random.IntN(2) == 0; alone && w.onDesktop {
			machines = machines[1:]
		} else if alone {
			machines = machines[:1]
		}
		stop := h.work(random)
		h.aim(w, random)
		during := cut(machines...)
		stop()
		h.checkDisks()
		if again := random.IntN(8) == 0; again && machines[0] == h.router {
			h.boot()
			time.Sleep(time.Duration(random.IntN(60)) * time.Millisecond)
			cut(h.router, h.desktop)
			counts["cuts just after a start"]++
		}
		h.boot()
		h.checkGateway()

		counts["cuts under load"]++
		for _, w := range during {
			counts["cuts during "+w.name]++
		}
		if slices.Contains(during, w) {
			hits++
		}
		if counts["cuts under load"] > 10**powerCuts+50 {
			t.Fatalf("the cuts miss the work: %v", counts)
		}
	}
	h.checkEverything()
	counts["cuts inside the work aimed at"] = *powerCuts
	counts["archives checked"], counts["blocks checked"], counts["snapshots checked"] = len(h.own.names), len(h.theirs.names), len(h.snapshots)
	counts["photos checked"] = len(h.phone.acknowledged)
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("count: %s: %d", name, counts[name])
	}
}
