package phone

import (
	"errors"
	"fmt"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
)

// Caveats returns what a person must know before trusting that the box shows everything.
func (b *Box) Caveats() (caveats []string) {
	if b.keyWarning != "" {
		caveats = append(caveats, b.keyWarning)
	}
	if b.Partial {
		caveats = append(caveats, "homes that do not answer may hold more of this phone's files")
	}
	if b.LostLogs > 0 || len(b.unrecorded(b.settled)) > 0 {
		caveats = append(caveats, "a part of the list of this phone's files cannot be read, so some may be missing; the phone sends again what it still has")
	}
	return caveats
}

// Summary says what was written to a folder.
func (g Got) Summary(folder string) string {
	return fmt.Sprintf("Wrote %s (%s) to %s.", ops.Count(g.Files, "file"), ops.Size(g.Bytes), ops.Printable(folder))
}

// Unconfirmed qualifies a stage that the holders have not vouched for lately.
func Unconfirmed(bytes int64) string {
	return fmt.Sprintf("The homes that hold %s of it have not confirmed that lately.", ops.Size(bytes))
}

// Notes returns what there is to say beside the number of files.
func (g Got) Notes() (notes []string) {
	add := func(n int, text string) {
		if n > 0 {
			notes = append(notes, fmt.Sprintf("%s: %s", text, ops.Count(n, "file")))
		}
	}
	add(g.Present, "already there")
	add(g.Deleted, "since deleted by the phone, and included")
	add(g.Earlier, `since replaced by the phone, and included with "version" and a number in the name`)
	add(g.Renamed, "given another name, because their own was taken or is not allowed here")
	add(g.Gone, "not found, because they were freed, or not all of their pieces have turned up since the gateway was lost")
	return notes
}

// Incomplete says why a Get that ended without an error did not bring everything, or is nil.
func (b *Box) Incomplete(got Got) error {
	switch {
	case got.Failed > 0:
		return fmt.Errorf("%s could not be got back", ops.Count(got.Failed, "file"))
	case b.Partial && got.Gone > 0:
		return errors.New("homes that do not answer may hold the files that were not found; run this again once they are back")
	case b.LostLogs > 0:
		return errors.New("the files that are known are back, but a part of their list is lost")
	}
	return nil
}

// Sentences describes the plan, as it will be or as it was carried out.
func (f Freed) Sentences(planned bool) (sentences []string) {
	if f.Bytes == 0 && f.Files == 0 {
		return []string{"There is nothing to free."}
	}
	verb := "Moved"
	if planned {
		verb = "This would move"
	}
	sentences = append(sentences, fmt.Sprintf("%s %s to the gateway's trash. When their time there is over, that frees %s.",
		verb, ops.Count(f.Files, "file"), ops.Size(f.Bytes)))
	if f.RewrittenBytes > 0 {
		sentences = append(sentences, fmt.Sprintf("%s of other files is stored together with them, which means sending that to the other homes again.", ops.Size(f.RewrittenBytes)))
	}
	if f.Removed {
		return append(sentences, "The phone itself leaves the list.")
	}
	if f.OnPhone > 0 {
		sentences = append(sentences, "The phone may send again any of them that it still has.")
	}
	return sentences
}
