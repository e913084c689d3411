package e2e_test

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/version"
)

const armv7 = "arm_cortex-a7_neon-vfpv4"

var withARMv5 = flag.Bool("armv5", false, "also run the program for ARM without floating point, which takes one more compilation")

// buildRelease makes the real files of some targets, and returns their folder.
func buildRelease(t *testing.T, targets ...string) string {
	t.Helper()
	need.Time(t)
	out := t.TempDir()
	cmd := exec.Command("go", "run", "./packaging", "-only", strings.Join(targets, ","), "-out", out, "-key", filepath.Join(out, "key"))
	cmd.Dir = ".."
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return out
}

// buildIPK makes the real package for an architecture, and returns its path.
func buildIPK(t *testing.T, arch string) string {
	t.Helper()
	out := buildRelease(t, arch)
	return filepath.Join(out, "openwrt", arch, "porch_"+version.String()+"-r1_"+arch+".ipk")
}

func TestARMv7PackageFitsARoutersFlash(t *testing.T) {
	t.Parallel()
	info, err := os.Stat(buildIPK(t, armv7))
	if err != nil {
		t.Fatal(err)
	}
	t.Logf("%d bytes", info.Size())
	if limit := 7 * units.MiB; units.Size(info.Size()) > limit {
		t.Errorf("the package is %v over its limit of %v", units.Size(info.Size())-limit, limit)
	}
}

func TestPackagedBinariesServeAsGateways(t *testing.T) {
	t.Parallel()
	emulators := map[string][]string{
		armv7:                {"qemu-arm-static", "-cpu", "cortex-a7"},
		"aarch64_cortex-a53": {"qemu-aarch64-static", "-cpu", "cortex-a53"},
		"mipsel_24kc":        {"qemu-mipsel-static", "-cpu", "24Kc"},
		"mips_24kc":          {"qemu-mips-static", "-cpu", "24Kc"},
	}
	if *withARMv5 {
		emulators["arm_arm926ej-s"] = []string{"qemu-arm-static", "-cpu", "arm926"}
	}
	for arch, emulator := range emulators {
		t.Run(arch, func(t *testing.T) {
			t.Parallel()
			need.Tool(t, emulator[0])
			tar, root := need.Tool(t, "tar"), t.TempDir()
			lab.Start(t, nil, nil, tar, "-C", root, "-xzf", buildIPK(t, arch)).Wait().OK()
			lab.Start(t, nil, nil, tar, "-C", root, "-xzf", filepath.Join(root, "data.tar.gz")).Wait().OK()

			c := lab.NewCircle(t, lab.Spec{Homes: 3, Flags: []string{"--redundancy", "2/3"}})
			emulated := func() *lab.Home {
				h := c.NewHome()
				h.Prefix, h.Binary = emulator, filepath.Join(root, "usr/bin/porchd")
				return h.Start()
			}
			router := emulated()
			router.Porchd("join", c.Invite()).OK()
			folder := lab.Folder(t, 5, 200_001)
			laptop := router.Setup("laptop")
			laptop.Porch("backup", folder, "--wait", "safe").OK()

			// With only three other homes, the router must hold one of these blocks.
			c.Homes[0].Setup("neighbour").Porch("backup", folder, "--wait", "safe").OK()
			router.Await("it holds a block", func(s status.Status) bool { return s.Held.Blocks > 0 })

			// Nothing of the first router is left, so the second has to decode.
			router.Erase()
			c.Homes[0].Erase()
			recovered, result := emulated().Recover(laptop.Phrase, c.Ticket)
			result.OK()
			recovered.Restores(folder)
		})
	}
}
