package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/tree"
)

type foundFile struct {
	jsonPath                // on the device
	Deleted  bool           `json:"deleted"`
	Versions []foundVersion `json:"versions"`
}

type foundVersion struct {
	entryResult             // with its path in the snapshot
	Snapshot      string    `json:"snapshot"` // the newest that has it
	Time          time.Time `json:"time"`
	FirstSnapshot string    `json:"first_snapshot"`
	FirstTime     time.Time `json:"first_time"`
}

func (a *app) findCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "find PATTERN",
		Short: "Look for a file in all snapshots, even one that was deleted",
		Long: `Lists the files and folders that match, with each distinct version, oldest first,
and the newest snapshot that has it.

Plain text is looked for anywhere in a name. With *, ? or [...] the whole name must
match; put such a pattern in quotes. With a slash the end of the path must match,
and ** stands for any number of folders. Case makes no difference.`,
		Example: "  porch find thesis\n  porch find '*.odt'\n  porch find 'Pictures/**/IMG_20*'",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 1 {
				return errors.New("give one pattern, in quotes if it has spaces or wildcards")
			}
			if len(args) == 1 && strings.TrimSpace(args[0]) == "" {
				return errors.New("the pattern is empty; '*' finds everything")
			}
			return cobra.ExactArgs(1)(cmd, args)
		},
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			pattern := args[0]
			if pattern != "~" { // which is how editors' copies end
				pattern = expandHome(pattern)
			}
			found, err := d.Find(ctx, pattern)
			if err != nil {
				return err
			}
			for _, note := range found.Notes {
				a.note(note)
			}
			flush := a.buffered()
			err = result(a, describeFound(found), func() { a.printFound(found, pattern) })
			return errors.Join(err, flush())
		}),
	}
}

func describeFound(found companion.Found) []foundFile {
	files := make([]foundFile, len(found.Files))
	for i, f := range found.Files {
		files[i] = foundFile{jsonPath: pathOf(f.Path), Deleted: f.Deleted}
		for _, v := range f.Versions {
			version := foundVersion{describeEntry("", v.InSnapshot, v.Entry), v.Last.ID(), v.Last.Time, v.First.ID(), v.First.Time}
			files[i].Versions = append(files[i].Versions, version)
		}
	}
	return files
}

func (a *app) printFound(found companion.Found, pattern string) {
	if len(found.Files) == 0 {
		a.display.Printf("Nothing in any snapshot matches %s.", printable(pattern))
		return
	}
	for _, f := range found.Files {
		if f.Deleted {
			a.printf("%s (deleted)", printable(f.Path))
		} else {
			a.printf("%s", printable(f.Path))
		}
		for _, v := range f.Versions {
			a.printf("  %s  %s", v.Last.ID(), describeVersion(v))
		}
	}
	a.printf("To get a version back: porch restore ID PATH --in-place")
}

func describeVersion(v *companion.FoundVersion) string {
	e := v.Entry
	what := e.Type.String()
	if e.Type == tree.File {
		what = size(e.Size())
	}
	text := fmt.Sprintf("%9s  changed %s", what, e.Modified.Time().Format(time.DateTime))
	if e.Is(tree.Stale) {
		return text + staleRemark(e)
	}
	return text + "  last backed up " + v.Last.When()
}
