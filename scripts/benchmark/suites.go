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

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func heading(title string, columns ...string) {
	fmt.Printf("\n%s\n\n", title)
	row(columns...)
	row(slices.Repeat([]string{"---"}, len(columns))...)
}

type samples []sample

func (all samples) median(of func(sample) float64) float64 {
	values := make([]float64, len(all))
	for i, s := range all {
		values[i] = of(s)
	}
	slices.Sort(values)
	return (values[len(values)/2] + values[(len(values)-1)/2]) / 2
}

func (all samples) seconds() float64 { return all.median(func(s sample) float64 { return s.seconds }) }

func (all samples) memory() string {
	return fmt.Sprintf("%.0f MiB", all.median(func(s sample) float64 { return s.memoryMiB }))
}

// against gives a median time, and how many times Porch's that is.
func (all samples) against(porch samples) string {
	if len(all) == 0 {
		return ""
	}
	return fmt.Sprintf("%.2f s (%.2f×)", all.seconds(), all.seconds()/porch.seconds())
}

// compare times a first backup, a second with nothing changed, and a restore.
// The programs take turns, so that other load falls on all of them alike.
func (b *bench) compare(title, source string) {
	tools := b.available()
	results := make([]struct {
		first, unchanged, restore samples
		stored                    int64
	}, len(tools))
	for run := range b.runs {
		for i, t := range tools {
			b.with(t, func(r repository, dir string) {
				result := &results[i]
				result.first = append(result.first, r.backup(source))
				result.stored = r.stored()
				result.unchanged = append(result.unchanged, r.backup(source))
				if r.restore != nil {
					result.restore = append(result.restore, r.restore(dir+"/restored"))
				}
				if run == 0 && t.name == "porch" {
					b.command(nil, "diff", "-r", source, filepath.Join(dir, "restored", filepath.Base(source)))
				}
			})
		}
	}
	heading(title, "", "First backup", "Its CPU", "Its memory", "Stored", "Unchanged", "Restore")
	for i, r := range results {
		porch := results[0]
		row(tools[i].title, r.first.against(porch.first), fmt.Sprintf("%.2f s", r.first.median(func(s sample) float64 { return s.cpu })),
			r.first.memory(), fmt.Sprintf("%.1f MiB", float64(r.stored)/(1<<20)), r.unchanged.against(porch.unchanged), r.restore.against(porch.restore))
	}
}

func (b *bench) large() {
	source := b.writeFiles(b.dir+"/source", noise(0), 250, 4e6)
	b.compare("1 GB in 250 incompressible files", source)
	var copies samples
	for range b.runs {
		copies = append(copies, b.timed(nil, "sh", "-c", `cp -R "$1" "$2" && sync`, "-", source, b.dir+"/copy"))
		check(os.RemoveAll(b.dir + "/copy"))
	}
	fmt.Printf("\n`cp` and `sync` of the same files: %.2f s.\n", copies.seconds())
}

func (b *bench) goRoot() string {
	return must(filepath.EvalSymlinks(b.command(nil, "go", "env", "GOROOT").output))
}

func (b *bench) goTree() {
	b.compare("The tree of "+b.command(nil, "go", "env", "GOVERSION").output, b.goRoot())
}

func (b *bench) deltas() {
	type edit struct {
		title          string
		create, change func(dir string)
	}
	edits := []edit{
		{"A line inserted into a 200 MB mailbox", func(dir string) { writeMailbox(dir+"/mbox", false) }, func(dir string) { writeMailbox(dir+"/mbox", true) }},
		{"A copy of a 200 MB file, with 100 insertions", func(dir string) { writeLarge(dir+"/original", 0) }, func(dir string) { writeLarge(dir+"/copy", 100) }},
	}
	sql := func(statement string) func(string) {
		return func(dir string) { b.command(nil, "sqlite3", dir+"/db", statement) }
	}
	if onPath("sqlite3") {
		edits = append(edits, edit{
			"250 of 250,000 rows updated in a 257 MB SQLite file",
			sql("create table t(id integer primary key, v blob); insert into t select value, randomblob(1000) from generate_series(1, 250000)"),
			sql("update t set v = randomblob(1000) where id % 1000 = 0"),
		})
	}
	tools := slices.DeleteFunc(b.available(), func(t tool) bool { return len(t.needs) > 1 }) // restic once is enough
	columns := []string{""}
	for _, t := range tools {
		columns = append(columns, strings.Split(t.title, ",")[0])
	}
	heading("Bytes stored for an edit", columns...)
	for _, e := range edits {
		cells := []string{e.title}
		for _, t := range tools {
			b.with(t, func(r repository, dir string) {
				source := dir + "/source"
				check(os.Mkdir(source, 0o755))
				e.create(source)
				r.backup(source)
				before := r.stored()
				e.change(source)
				r.backup(source)
				cells = append(cells, fmt.Sprintf("%.2f MB", float64(r.stored()-before)/1e6))
				if t.name == "porch" {
					r.restore(dir + "/restored")
					b.command(nil, "diff", "-r", source, dir+"/restored/source")
				}
			})
		}
		row(cells...)
	}
}

// wan sends the Go tree through a circle of six homes at 3 of 5.
func (b *bench) wan() {
	flags := []string{"--redundancy", "3/5", "--offer", "10GB", "--upload-rate", "1gbit"}
	owner := b.gateway(b.dir+"/owner", append(flags, "--coordinator=true")...)
	defer owner.stop()
	for i := range 5 {
		defer b.gateway(fmt.Sprint(b.dir, "/holder", i), append(flags, "--join", b.ask(owner, "invite"))...).stop()
	}
	r := b.porch(owner)
	r.backup(b.goRoot())
	b.command(owner.deviceEnv(), "porch", "wait", "safe", "--timeout", "10m")
	var status struct {
		WAN struct {
			Sent float64 `json:"sent_bytes"`
		}
	}
	check(json.Unmarshal([]byte(b.ask(owner, "status", "--json")), &status))
	archives := float64(r.stored())
	heading("The Go tree through a circle at 3 of 5", "Archives", "Sent on the WAN", "Against n/k times the archives")
	row(fmt.Sprintf("%.1f MB", archives/1e6), fmt.Sprintf("%.1f MB", status.WAN.Sent/1e6), fmt.Sprintf("%.3f×", status.WAN.Sent/(archives*5/3)))
}

// grow measures Porch alone on a source, and again when it is ten times as large.
func (b *bench) grow(title string, files int, size int64) {
	heading(title, "Files", "First backup", "Its memory", "Unchanged", "Its memory")
	source := must(os.MkdirTemp(b.dir, "source"))
	from := noise(3)
	defer os.RemoveAll(source)
	var smaller [2]samples
	for _, n := range []int{files, 10 * files} {
		b.writeFiles(source, from, n, size)
		var first, unchanged samples
		for range b.runs {
			b.with(allTools[0], func(r repository, _ string) {
				first = append(first, r.backup(source))
				unchanged = append(unchanged, r.backup(source))
			})
		}
		if n == files {
			smaller = [2]samples{first, unchanged}
		}
		row(fmt.Sprint(n), first.against(smaller[0]), first.memory(), unchanged.against(smaller[1]), unchanged.memory())
	}
}

func (b *bench) tenfold() {
	b.grow("Porch on files of 4 MB", 250, 4e6)
	b.grow("Porch on files of 16 kB, as many as the Go tree has", 15_000, 16e3)
}

func (b *bench) million() { b.grow("Porch on files of 100 bytes", 100_000, 100) }
