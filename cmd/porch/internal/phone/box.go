package phone

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// Box is a phone's files as they were when it was opened.
type Box struct {
	*Catalog
	Name string
	// Partial means that homes which have not answered may hold more.
	Partial bool
	// LostLogs counts the logs that cannot be read. The files that they name are unknown.
	LostLogs int

	home       Home
	vault      archive.Vault
	gateway    *lan.Client
	decrypter  phonebox.Decrypter
	revoked    bool
	keyWarning string
	// uploading is set if an unfinished upload had parts in archives. If not, the logs name
	// every file that has a part in one of the settled archives.
	uploading bool
	settled   []archive.Info
}

// Open flushes a phone's box, and reads its logs.
func (h Home) Open(ctx context.Context, name string) (*Box, error) {
	found, err := h.mustFind(ctx, name)
	if err != nil {
		return nil, err
	}
	var key phonebox.Key
	if found.WrappedKey != nil { // or else no log is left, and the box can only be cleared away
		if key, err = h.keyOf(found); err != nil {
			return nil, err
		}
	}
	if _, err := call(ctx, h, phonebox.CallUnlock, phonebox.Unlock{Vault: found.Vault, Token: key.Token()}); err != nil {
		return nil, err
	}
	b := &Box{home: h, vault: found.Vault, gateway: h.Gateway.ForVault(found.Vault), decrypter: key.Decrypter(), revoked: found.User == ""}
	b.Name, _ = phonebox.NameOf(found.Vault)
	if found.WrappedKey != nil {
		b.keyWarning = checkPublicKey(*found, key)
	}
	// The phone may be sending. Whatever is an archive before the flush is in the logs after it.
	before, err := b.gateway.List(ctx)
	if err != nil {
		return nil, err
	}
	flushed, err := call(ctx, h, phonebox.CallFlush, b.vault)
	if err != nil {
		return nil, err
	}
	after, err := b.gateway.List(ctx)
	if err != nil {
		return nil, err
	}
	b.settled = before.Archives
	b.uploading = flushed.Uploading
	b.Partial = before.Partial || after.Partial
	logs, err := b.readLogs(ctx, after.Archives)
	if err != nil {
		return nil, err
	}
	b.Catalog = NewCatalog(logs, after.Archives)
	// A log with too few known blocks is not even listed. Once its packs are given up, it no longer matters.
	if b.hasGap && len(b.unrecorded(b.settled)) > 0 {
		b.LostLogs++
	}
	return b, nil
}

func (b *Box) readLogs(ctx context.Context, archives []archive.Info) (logs []phonebox.Log, err error) {
	stored := slices.DeleteFunc(slices.Clone(archives), func(a archive.Info) bool { return !phonebox.IsLog(a.Name.Kind) })
	slices.SortStableFunc(stored, func(a, b archive.Info) int { return cmp.Compare(a.Number, b.Number) })
	absent := notLocal(stored)
	if err := b.gateway.Want(ctx, absent...); err != nil {
		return nil, err
	}
	for _, a := range stored {
		if a.Stage == archive.Unreachable {
			b.LostLogs++
			continue
		}
		l, err := call(ctx, b.home, phonebox.CallReadLog, phonebox.ReadLog{Vault: b.vault, Name: a.Name})
		if errors.Is(err, wire.NotFound) {
			b.LostLogs++
			continue
		} else if err != nil {
			return nil, err
		}
		logs = append(logs, l)
	}
	return logs, b.gateway.Done(ctx, absent...)
}

// notLocal returns the names of the archives that the gateway would have to gather.
func notLocal(archives []archive.Info) (names []archive.Name) {
	for _, a := range archives {
		if !a.Local && a.Stage != archive.Unreachable {
			names = append(names, a.Name)
		}
	}
	return names
}

var errLost = errors.New("it is lost: the gateway's disk damaged it before it got offsite, or too many of the homes that held it are lost; " +
	"the phone sends it again if it still has it")

// Read writes a version's content to w. It writes only verified bytes, and returns nil only after the last.
func (b *Box) Read(ctx context.Context, v *Version, w io.Writer) error {
	return b.read(ctx, v, w, func(archive.Name) {})
}

// read also calls finished with each archive that it has read from.
func (b *Box) read(ctx context.Context, v *Version, w io.Writer, finished func(archive.Name)) error {
	if v.Condition != Stored {
		return errLost
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	sealed, feed := io.Pipe()
	defer sealed.Close()
	go func() {
		var err error
		for _, s := range b.sources(v) {
			if err = b.gateway.Get(ctx, s.archive.Name, s.Start, s.End-s.Start, feed); err != nil {
				break
			}
			finished(s.archive.Name)
		}
		feed.CloseWithError(err)
	}()
	err := b.decrypter.Decrypt(w, sealed, v.Size)
	if err == nil {
		_, _ = io.Copy(io.Discard, sealed) // so that the last call ends well, and keeps its connection
	}
	if errors.Is(err, wire.NotFound) {
		return errLost
	}
	return err
}

// recheck has the gateway drop its copies of a version's archives if they are bad.
func (b *Box) recheck(ctx context.Context, v *Version) error {
	var names []archive.Name
	for _, s := range b.sources(v) {
		names = append(names, s.archive.Name)
	}
	return b.gateway.Recheck(ctx, names...)
}
