package backup

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/porch-backup/porch/companion/internal/pathcase"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
)

// Warning is something that a person may wrongly believe about a backup, although
// all that was asked for could be read.
type Warning struct {
	Text string
	Once bool // the next backup will not say it again
}

const (
	mostNamed = 5 // of the links, and of the excludes
	fewFiles  = 5 // to lose fewer is never remarkable
)

// findings is what a walk has seen that is not in the snapshot.
type findings struct {
	cloudOnly, cloudKept int64
	links                []outsideLink // the mostNamed likeliest to matter
	linkCount            int
	emptiedDisks         []string // mounted as before, but with nothing on them
}

// outsideLink is a symbolic link to something that no source holds.
type outsideLink struct {
	path, target string
	obscurity    int // a folder in plain sight near the top has the least
}

// systemFolders hold programs, to which many links lead that nobody would miss.
var systemFolders = []string{
	"/bin", "/dev", "/etc", "/gnu", "/lib", "/lib64", "/nix", "/proc", "/run/user", "/sbin", "/snap", "/sys", "/usr",
	"/Applications", "/Library", "/System/Library", "/opt/homebrew", "/private/etc", `C:\Windows`, `C:\Program Files`,
}

// diskFolders are where a link leads nowhere because its disk is unplugged.
var diskFolders = []string{"/mnt", "/media", "/run/media", "/Volumes"}

func isWithinAny(path string, dirs ...string) bool {
	return slices.ContainsFunc(dirs, func(dir string) bool {
		_, within := pathcase.Rel(dir, path)
		return within
	})
}

func (w *walker) isInSources(path string) bool {
	return slices.ContainsFunc(w.sources, func(s *source) bool { return isWithinAny(path, s.Path, s.real) })
}

// examineLink notes a link whose target is not in the backup.
func (w *walker) examineLink(it *item) {
	target := filepath.Clean(it.info.Target)
	if !filepath.IsAbs(target) {
		target = filepath.Join(filepath.Dir(it.realPath()), target)
	}
	isCovered := func(path string) bool { return w.isInSources(path) || isWithinAny(path, systemFolders...) }
	if w.vault == nil || isCovered(target) {
		return
	}
	link := outsideLink{path: it.path, target: target, obscurity: strings.Count(it.within, "/")}
	if resolved, err := resolve(target); err == nil {
		info, err := os.Stat(resolved)
		leadsUp := isWithinAny(it.source.real, resolved)
		if err != nil || leadsUp || isCovered(resolved) || (!info.IsDir() && !info.Mode().IsRegular()) {
			return
		}
		if !info.IsDir() {
			link.obscurity += 10
		}
	} else if onOtherDrive := filepath.VolumeName(target) != filepath.VolumeName(it.source.real); !onOtherDrive && !isWithinAny(target, diskFolders...) {
		return
	}
	if strings.Contains("/"+it.within, "/.") {
		link.obscurity += 5
	}
	f := &w.findings
	f.linkCount++
	f.links = append(f.links, link)
	slices.SortStableFunc(f.links, func(a, b outsideLink) int { return cmp.Compare(a.obscurity, b.obscurity) })
	f.links = f.links[:min(len(f.links), mostNamed)]
}

func (j *job) warnf(format string, args ...any) {
	if j.Warn != nil {
		j.Warn(Warning{Text: fmt.Sprintf(format, args...)})
	}
}

func (j *job) warnOncef(format string, args ...any) {
	if j.Warn != nil {
		j.Warn(Warning{Text: fmt.Sprintf(format, args...), Once: true})
	}
}

// warnOf tells what a finished walk has found.
func (j *job) warnOf(f findings) {
	for _, path := range f.emptiedDisks {
		j.warnOncef("the disk at %s is empty, and had files at the last backup; if that is a mistake, they are in the snapshot before this one", path)
	}
	for _, link := range f.links {
		j.warnf("%s is a link to %s, which is NOT in this backup; name it as well, or exclude the link", link.path, link.target)
	}
	if more := f.linkCount - len(f.links); more > 0 {
		j.warnf("links that lead out of this backup, besides those named: %d", more)
	}
	if f.cloudOnly > 0 && !j.DownloadCloud {
		j.warnf("files or folders that are only in the cloud, and were not downloaded: %d, of which %d are in the snapshot from an earlier backup; --download-cloud-files fetches them", f.cloudOnly, f.cloudKept)
	}
	missed := j.Exclude.Warnings()
	for _, text := range missed[:min(len(missed), mostNamed)] {
		j.warnf("%s", text)
	}
	if more := len(missed) - mostNamed; more > 0 {
		j.warnf("excludes that matched nothing, besides those named: %d", more)
	}
}

func lostMost(before, now int64) bool { return before-now >= fewFiles && now*2 < before }

// warnOfLosses compares each source of a finished snapshot with its last backup.
func (j *job) warnOfLosses(ctx context.Context, s *snapshot.Snapshot) {
	for _, source := range j.sources {
		if source.lastFinished == nil || j.Warn == nil {
			continue
		}
		before := j.filesOf(ctx, source.lastFinished, source.Path)
		now := j.filesOf(ctx, s, source.Path)
		if lostMost(before, now) {
			j.warnOncef("%s has lost most of its files: it had %d at its last backup, and has %d; if that is a mistake, they are in snapshot %s",
				source.Path, before, now, source.lastFinished.ID())
		}
	}
}

// filesOf counts the files of one of a snapshot's sources, as far as they can be listed.
func (j *job) filesOf(ctx context.Context, s *snapshot.Snapshot, path string) (files int64) {
	i := sourceIndex(s, path)
	if len(s.Sources) == 1 {
		return s.Files
	}
	if i < len(s.SourceFiles) {
		return s.SourceFiles[i]
	}
	name := s.Sources[i].Name
	if top, err := tree.Find(ctx, j.vault, s.Root, name); err == nil && top.Type == tree.Dir {
		_ = tree.Walk(ctx, j.vault, name, top.Content, func(_ string, e *tree.Entry) error {
			if e.Type == tree.File {
				files++
			}
			return nil
		})
	}
	return files
}
