package main

import (
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const module = "github.com/porch-backup/porch"

// target is a system that Go compiles for.
type target struct{ os, arch, arm string }

var (
	linuxAMD64 = target{"linux", "amd64", ""}
	linuxARM64 = target{"linux", "arm64", ""}
	linuxARMv7 = target{"linux", "arm", "7"}
)

// routers maps OpenWrt's architecture names, which must match exactly, to
// targets. An arm name with no FPU in it has none, and its kernel emulates
// none; the same holds for every mips.
var routers = []struct {
	target
	archs []string
}{
	{linuxARM64, []string{"aarch64_cortex-a53", "aarch64_cortex-a72", "aarch64_cortex-a76", "aarch64_generic"}},
	{linuxARMv7, []string{"arm_cortex-a7_neon-vfpv4", "arm_cortex-a15_neon-vfpv4", "arm_cortex-a9_vfpv3-d16"}},
	{target{"linux", "arm", "5"}, []string{"arm_cortex-a9", "arm_cortex-a7", "arm_xscale", "arm_arm926ej-s", "arm_arm1176jzf-s_vfp"}},
	{target{"linux", "mipsle", ""}, []string{"mipsel_24kc", "mipsel_74kc"}},
	{target{"linux", "mips", ""}, []string{"mips_24kc", "mips_mips32"}},
	{linuxAMD64, []string{"x86_64"}},
}

var archives = []archive{
	{"porch", linuxAMD64},
	{"porch", linuxARM64},
	{"porch", target{"darwin", "amd64", ""}},
	{"porch", target{"darwin", "arm64", ""}},
	{"porch", target{"windows", "amd64", ""}},
	{"porchd", linuxAMD64},
	{"porchd", linuxARM64},
	{"porchd", linuxARMv7},
	{"porch-coordinator", linuxAMD64},
	{"porch-coordinator", linuxARM64},
}

// targetNames lists what -only can choose.
func targetNames() (all []string) {
	for _, r := range routers {
		all = append(all, r.archs...)
	}
	for _, a := range archives {
		all = append(all, a.name())
	}
	return all
}

func (t target) String() string {
	if t.arm != "" {
		return t.os + "_armv" + t.arm
	}
	return t.os + "_" + t.arch
}

// goCommand runs Go with fixed settings, so that its output does not depend on the machine.
func (r *release) goCommand(t target, args ...string) *exec.Cmd {
	cmd := exec.Command("go", args...)
	cmd.Dir = r.source
	cmd.Stderr = os.Stderr
	cmd.Env = append(os.Environ(), "GOFLAGS=-trimpath -buildvcs=false", "CGO_ENABLED=0",
		"GOOS="+t.os, "GOARCH="+t.arch, "GOARM="+t.arm, "GOMIPS=softfloat", "GOAMD64=v1", "GOARM64=v8.0")
	return cmd
}

// windowlessProgram is the service's program on Windows.
const windowlessProgram = "porchw"

func (r *release) linkerFlags(program string, t target) string {
	flags := "-s -w -X " + module + "/internal/version.release=" + r.version
	// The linker makes a Mach-O's LC_UUID from the build ID, and current macOS
	// refuses a program without one. With -trimpath the ID depends only on the source.
	if t.os != "darwin" {
		flags += " -buildid="
	}
	if program == windowlessProgram || program == setupProgram {
		flags += " -H=windowsgui"
	}
	return flags
}

// porchdFlags turn inlining off where porchd does no work for each byte or packet, which takes a
// twentieth off its size. .ci/run reads the file too.
//
//go:embed porchd.flags
var porchdFlags string

func (r *release) compile(program string, t target) ([]byte, error) {
	fmt.Fprintln(os.Stderr, "building", program, "for", t)
	dir, err := os.MkdirTemp("", "porch-build")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, program)
	source := "./cmd/" + program
	if program == setupProgram {
		source = "./packaging/windows"
	}
	args := []string{"build", "-ldflags", r.linkerFlags(program, t), "-o", path}
	if program == "porchd" {
		args = append(args, strings.Fields(porchdFlags)...)
	}
	if err := r.goCommand(t, append(args, source)...).Run(); err != nil {
		return nil, fmt.Errorf("building %s for %s: %w", program, t, err)
	}
	return os.ReadFile(path)
}

// licences gathers the terms of every module linked into a program, which
// those terms require to travel with it.
func (r *release) licences(program string, t target) ([]byte, error) {
	const format = "{{with .Module}}{{.Path}}\t{{.Dir}}\n{{end}}"
	out, err := r.goCommand(t, "list", "-deps", "-f", format, "./cmd/"+program).Output()
	if err != nil {
		return nil, fmt.Errorf("listing the modules of %s: %w", program, err)
	}
	var all []byte
	seen := map[string]bool{module: true}
	for line := range strings.Lines(string(out)) {
		name, dir, _ := strings.Cut(strings.TrimSpace(line), "\t")
		if seen[name] || dir == "" {
			continue
		}
		seen[name] = true
		for _, file := range []string{"LICENSE", "LICENSE.txt", "LICENSE.md", "LICENCE", "COPYING", "NOTICE"} {
			if text, err := os.ReadFile(filepath.Join(dir, file)); err == nil {
				all = fmt.Appendf(all, "==== %s: %s\n\n%s\n", name, file, text)
			}
		}
	}
	return all, nil
}
