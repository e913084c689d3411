//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// repository is a new, empty place for one program's backups.
type repository struct {
	backup  func(source string) sample
	restore func(target string) sample // the last backup; nil if not compared
	stored  func() int64
	stop    func()
}

// tool is a backup program, with its default settings unless its title says otherwise.
type tool struct {
	name, title string
	needs       []string
	create      func(b *bench, dir string) repository
}

var allTools = []tool{
	{"porch", "Porch, to porchd over TLS", nil, func(b *bench, dir string) repository { return b.porch(b.gateway(dir)) }},
	{"rest-server", "restic, to rest-server", []string{"restic", "rest-server"}, func(b *bench, dir string) repository {
		return b.resticREST(dir, "rest-server", "--no-auth", "--path", dir+"/repo", "--listen")
	}},
	{"rclone", "restic, to rclone's REST server", []string{"restic", "rclone"}, func(b *bench, dir string) repository {
		return b.resticREST(dir, "rclone", "serve", "restic", "--config", "", dir+"/repo", "--addr")
	}},
	{"restic", "restic, to local disk", []string{"restic"}, func(b *bench, dir string) repository { return b.restic(dir, dir+"/repo") }},
	{"kopia", "Kopia with zstd, to local disk", []string{"kopia"}, (*bench).kopia},
	{"borg", "Borg with zstd, to local disk", []string{"borg"}, (*bench).borg},
}

func (b *bench) available() []tool {
	return slices.DeleteFunc(slices.Clone(allTools), func(t tool) bool {
		wanted := t.name == "porch" || slices.Contains(strings.Split(b.tools, ","), t.name)
		return !wanted || !onPath(t.needs...)
	})
}

// with gives use a fresh repository, and removes it afterwards.
func (b *bench) with(t tool, use func(r repository, dir string)) {
	dir := must(os.MkdirTemp(b.dir, t.name))
	defer os.RemoveAll(dir)
	r := t.create(b, dir)
	if r.stop != nil {
		defer r.stop()
	}
	use(r, dir)
}

// gateway is a porchd on loopback.
type gateway struct {
	dir, address string
	stop         func()
}

func (b *bench) gateway(dir string, flags ...string) gateway {
	g := gateway{dir: dir, address: freeAddress()}
	check(os.MkdirAll(dir+"/buffer", 0o700))
	g.stop = b.serve("unix", dir+"/state/porchd.sock", append([]string{
		"porchd", "run", "--state-dir", dir + "/state", "--buffer-dir", dir + "/buffer", "--buffer-size", "40GB", "--mdns=false", "--port-mapping=false",
		"--lan-listen", g.address, "--web-listen", freeAddress(), "--wan-listen", freeAddress(),
	}, flags...)...)
	return g
}

func (b *bench) ask(g gateway, args ...string) string {
	return b.command(nil, append(append([]string{"porchd"}, args...), "--state-dir", g.dir+"/state")...).output
}

func (g gateway) deviceEnv() []string { return []string{"PORCH_HOME=" + g.dir + "/device"} }

func (b *bench) porch(g gateway) repository {
	env := g.deviceEnv()
	b.command(env, "porch", "setup", "--code", b.ask(g, "pair"), "--gateway", g.address)
	var sent int64
	return repository{
		backup: func(source string) sample {
			s := b.timed(env, "porch", "backup", source, "--json")
			var result struct {
				Sent int64 `json:"bytes_sent"`
			}
			check(json.Unmarshal([]byte(s.output), &result))
			sent += result.Sent
			return s
		},
		restore: func(target string) sample { return b.timed(env, "porch", "restore", "latest", "--to", target) },
		stored:  func() int64 { return sent },
		stop:    g.stop,
	}
}

func (b *bench) restic(dir, location string) repository {
	env := []string{"RESTIC_PASSWORD=bench", "RESTIC_REPOSITORY=" + location, "RESTIC_CACHE_DIR=" + dir + "/cache"}
	b.command(env, "restic", "init")
	return repository{
		backup: func(source string) sample { return b.timed(env, "restic", "backup", "--quiet", source) },
		restore: func(target string) sample {
			return b.timed(env, "restic", "restore", "--quiet", "latest", "--target", target)
		},
		stored: func() int64 { return bytesIn(dir + "/repo") },
	}
}

// resticREST adds the address to the server's command line.
func (b *bench) resticREST(dir string, server ...string) repository {
	address := freeAddress()
	check(os.Mkdir(dir+"/repo", 0o700))
	stop := b.serve("tcp", address, append(server, address)...)
	r := b.restic(dir, "rest:http://"+address+"/")
	r.stop = stop
	return r
}

func (b *bench) kopia(dir string) repository {
	env := []string{
		"KOPIA_PASSWORD=bench", "KOPIA_CHECK_FOR_UPDATES=false",
		"KOPIA_CONFIG_PATH=" + dir + "/config", "KOPIA_CACHE_DIRECTORY=" + dir + "/cache", "KOPIA_LOG_DIR=" + dir + "/log",
	}
	b.command(env, "kopia", "repository", "create", "filesystem", "--no-check-for-updates", "--path", dir+"/repo")
	b.command(env, "kopia", "policy", "set", "--global", "--compression", "zstd")
	var last struct{ ID string }
	return repository{
		backup: func(source string) sample {
			s := b.timed(env, "kopia", "snapshot", "create", "--no-auto-maintenance", "--no-progress", "--json", source)
			check(json.Unmarshal([]byte(s.output), &last))
			return s
		},
		restore: func(target string) sample { return b.timed(env, "kopia", "restore", "--no-progress", last.ID, target) },
		stored:  func() int64 { return bytesIn(dir + "/repo") },
	}
}

func (b *bench) borg(dir string) repository {
	env := []string{"BORG_PASSPHRASE=bench", "BORG_BASE_DIR=" + dir, "BORG_REPO=" + filepath.Join(dir, "repo")}
	b.command(env, "borg", "init", "--encryption", "repokey")
	var n int
	return repository{
		backup: func(source string) sample {
			n++
			return b.timed(env, "borg", "create", "--compression", "zstd", fmt.Sprint("::", n), source)
		},
		stored: func() int64 { return bytesIn(dir + "/repo") },
	}
}
