package backup

import (
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

func (j *job) isHot(path string) bool { return j.Hot != nil && j.Hot(path) }

// reuse completes a file from the last snapshot or the journal, if it has not
// changed and the vault still has it. Size and modification time can be faked;
// the time of the last change to the inode cannot.
func (j *job) reuse(it *item) bool {
	if j.Reread {
		return false
	}
	for _, old := range [...]*tree.Entry{it.previous, j.journal.find(it.path)} {
		if old == nil || !isUnchanged(old, &it.info) {
			continue
		}
		stored := j.vault.Index.Health(old.Content) == index.Sound
		mustBeStoredWhole := j.isHot(it.path) && slices.ContainsFunc(old.Content, j.isPatched)
		if stored && !mustBeStoredWhole {
			it.info.Attributes = old.Attributes
			it.info.Content = old.Content
			return true
		}
	}
	return false
}

func isUnchanged(old *tree.Entry, now *fsys.Info) bool {
	sameTimes := old.Modified == now.Modified && old.Changed == now.Changed
	return !old.Is(tree.Unsettled) && sameTimes && old.Size() == now.Length && old.Inode == now.Inode
}

func (j *job) isPatched(b pack.Blob) bool { return j.vault.Index.Best(b).Patch != nil }

// measure walks the sources a second time to give the progress bar a total. A
// short backup ends before that starts.
func (j *job) measure(ctx context.Context) {
	select {
	case <-time.After(2 * time.Second):
	case <-ctx.Done():
		return
	}
	var total int64
	w := walker{Options: &j.Options, sources: j.sources, problem: func(string, error) {}, emit: func(it *item) error {
		if it.info.Type == tree.File {
			total += it.info.Length
		}
		return ctx.Err()
	}}
	if w.walk(ctx) == nil {
		j.Progress.BytesTotal.Store(total)
	}
}

// Change is a file that a backup would read.
type Change struct {
	Path string
	Size int64
	New  bool // else it has changed
}

// DryRun finds what Run would read, and stores nothing. It counts in
// o.Progress as if it had.
func DryRun(ctx context.Context, v *vault.Vault, o Options, found func(Change)) error {
	j, err := newJob(ctx, v, o)
	if err != nil {
		return err
	}
	w := walker{Options: &j.Options, sources: j.sources, vault: v, problem: j.report, emit: func(it *item) error {
		if it.info.Type == tree.File {
			j.Progress.FilesDone.Add(1)
			j.Progress.BytesDone.Add(it.info.Length)
			if !it.carried && !j.reuse(it) {
				j.Progress.BytesRead.Add(it.info.Length)
				found(Change{it.path, it.info.Length, it.previous == nil})
			}
		}
		return ctx.Err()
	}}
	if err := w.walk(ctx); err != nil {
		return err
	}
	j.warnOf(w.findings)
	return nil
}
