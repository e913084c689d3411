package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/tree"
)

type entryResult struct {
	Change tree.Change `json:"change,omitempty"`
	jsonPath
	Type     string `json:"type"`
	Size     int64  `json:"size"`
	Mode     string `json:"mode"`
	UID      uint32 `json:"uid"`
	GID      uint32 `json:"gid"`
	Modified string `json:"modified"`
	Target   string `json:"target,omitempty"`
	// An old entry was carried forward, because the backup could not read it.
	Old     bool      `json:"old,omitempty"`
	OldAsOf time.Time `json:"old_as_of,omitzero"`
}

func describeEntry(change tree.Change, path string, e *tree.Entry) entryResult {
	r := entryResult{
		Change: change, jsonPath: pathOf(path), Type: e.Type.String(), Size: e.Size(), Mode: fmt.Sprintf("%04o", e.Mode),
		UID: e.UID, GID: e.GID, Modified: e.Modified.Time().Format(time.RFC3339Nano), Target: e.Target, Old: e.Is(tree.Stale),
	}
	if r.Old && e.AsOf != (tree.Time{}) {
		r.OldAsOf = e.AsOf.Time()
	}
	return r
}

// staleRemark is empty unless the backup could not read e, and carried it forward.
func staleRemark(e *tree.Entry) string {
	switch {
	case !e.Is(tree.Stale):
		return ""
	case e.AsOf == tree.Time{}:
		return "  (old version)"
	}
	return "  (old version, last read " + e.AsOf.Time().Format(time.DateTime) + ")"
}

func shownPath(path string, e *tree.Entry) string {
	if e.Type == tree.Dir {
		path += "/"
	}
	return printable(path)
}

// buffered speeds up output that comes a line at a time, until flush is called.
func (a *app) buffered() (flush func() error) {
	buffer := bufio.NewWriter(a.out)
	a.out = buffer
	return buffer.Flush
}

func (a *app) lsCommand() *cobra.Command {
	var long, shallow bool
	cmd := &cobra.Command{
		Use:               "ls [SNAPSHOT] [PATH...]",
		Short:             "List the files in a snapshot",
		Long:              "Lists a snapshot, or what is below some paths in it. With --json it prints one\nobject a line.\n" + snapshotHelp,
		Example:           "  porch ls\n  porch ls yesterday Documents/taxes --long",
		ValidArgsFunction: a.completeSnapshots(1),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) (err error) {
			if len(args) == 0 {
				args = []string{"latest"}
			}
			if len(args) == 1 {
				args = append(args, "/")
			}
			v, err := d.Vault(ctx)
			if err != nil {
				return err
			}
			s, paths, err := a.choose(ctx, v, args[0], expandHomeAll(args[1:]))
			if err != nil {
				return err
			}
			flush := a.buffered()
			defer func() { err = errors.Join(err, flush()) }()
			var stale int
			show := func(path string, e *tree.Entry) error {
				if e.Is(tree.Stale) && e.Type != tree.Dir {
					stale++
				}
				err := result(a, describeEntry("", path, e), func() { a.printEntry(path, e, long) })
				if err == nil && shallow && e.Type == tree.Dir {
					return fs.SkipDir
				}
				return err
			}
			for _, path := range paths {
				e, err := tree.Find(ctx, v, s.Root, path)
				if err == nil && e.Type == tree.Dir {
					err = tree.Walk(ctx, v, path, e.Content, show)
				} else if err == nil {
					err = show(path, e)
				}
				if err != nil {
					return err
				}
			}
			// The plain list stays one path to a line, for scripts.
			if stale > 0 && !long && !a.json {
				err = flush()
				a.note(fmt.Sprintf("%s here could not be read by this backup, which kept the old version; --long marks which", count(stale, "file")))
			}
			return err
		}),
	}
	cmd.Flags().BoolVarP(&long, "long", "l", false, "show permissions, owner, size and time")
	cmd.Flags().BoolVar(&shallow, "shallow", false, "do not list what is inside subfolders")
	return cmd
}

func (a *app) printEntry(path string, e *tree.Entry, long bool) {
	if !long {
		a.printf("%s", shownPath(path, e))
		return
	}
	var target string
	if e.Type == tree.Symlink {
		target = " -> " + printable(e.Target)
	}
	const letters = "?-dlpcbs?"
	a.printf("%c%s %5d %5d %12d %s %s%s", letters[min(int(e.Type), len(letters)-1)], fs.FileMode(e.Mode).Perm().String()[1:],
		e.UID, e.GID, e.Size(), e.Modified.Time().Format(time.DateTime), shownPath(path, e), target+staleRemark(e))
}
