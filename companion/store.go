package companion

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// gatewayStore is the vault.Store at the other end of the LAN.
type gatewayStore struct{ client *lan.Client }

func (s gatewayStore) List(ctx context.Context) (vault.Listing, error) {
	listing, err := s.client.List(ctx)
	if err != nil {
		return vault.Listing{}, err
	}
	status, err := s.client.Status(ctx)
	return vault.Listing{
		Archives: listing.Archives, Incomplete: listing.Partial,
		Trash: status.TrashBytes > 0, Circle: status.N > 0, ArchiveSize: int(min(status.ArchiveSize, 1<<30)),
	}, err
}

func (s gatewayStore) Put(ctx context.Context, name archive.Name, content []byte) error {
	return s.client.PutEncrypted(ctx, name, bytes.NewReader(content), int64(len(content)))
}

func (s gatewayStore) Read(ctx context.Context, name archive.Name, offset int64, p []byte) error {
	err := s.client.Get(ctx, name, offset, int64(len(p)), &sliceWriter{p})
	if errors.Is(err, wire.Invalid) {
		return pack.ErrDamaged // it is shorter than its table says
	}
	return err
}

// ReadRange spares the gateway the gathering of a whole archive, where it can.
func (s gatewayStore) ReadRange(ctx context.Context, name archive.Name, offset int64, p []byte) error {
	return s.client.GetRange(ctx, name, lan.Range{Offset: offset, Length: int64(len(p))}, &sliceWriter{p})
}

func (s gatewayStore) Recheck(ctx context.Context, name archive.Name) error {
	return s.client.Recheck(ctx, name)
}

func (s gatewayStore) Delete(ctx context.Context, names ...archive.Name) error {
	return s.client.Delete(ctx, names...)
}

func (s gatewayStore) Want(ctx context.Context, names []archive.Name) error {
	return s.client.Want(ctx, names...)
}

func (s gatewayStore) Done(ctx context.Context, name archive.Name) error {
	return s.client.Done(ctx, name)
}

// sliceWriter writes into a slice.
type sliceWriter struct{ rest []byte }

func (f *sliceWriter) Write(p []byte) (int, error) {
	n := copy(f.rest, p)
	f.rest = f.rest[n:]
	if n < len(p) {
		return n, io.ErrShortWrite
	}
	return n, nil
}
