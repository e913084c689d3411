package daemon

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// A backup is backupMagic, a version byte, and a gzip stream of fields, each behind its
// length as a varint: the circle's keys, the seed of the coordinator's own, and then
// each key of the store and its value.
const (
	backupMagic   = "PORCHCIRCLE"
	backupVersion = 1
)

// backup is a whole circle.
type backup struct {
	keys   coordinator.Keys
	node   identity.Signer
	writes []coordinator.Write
}

// snapshot reads a store as it is at one moment.
func (s *site) snapshot(ctx context.Context, store coordinator.Store, keys coordinator.Keys, node identity.Signer) (backup, error) {
	b := backup{keys: keys, node: node}
	if s.db != nil {
		if err := s.db.Check(); err != nil { // or the backup would silently lack what the disk has lost
			return b, fmt.Errorf("checking the store: %w", err)
		}
	}
	_, err := store.Load(ctx, func(key string, value []byte) error {
		if !strings.HasPrefix(key, coordinator.Reserved) {
			b.writes = append(b.writes, coordinator.Write{Key: key, Value: append([]byte{}, value...)})
		}
		return nil
	})
	return b, err
}

func (b backup) writeTo(w io.Writer) error {
	if _, err := w.Write(append([]byte(backupMagic), backupVersion)); err != nil {
		return err
	}
	// A gzip writer remembers its first failure until Close.
	z := gzip.NewWriter(w)
	node := b.node.Seed()
	for _, item := range append([]coordinator.Write{{Key: string(encodeKeys(b.keys)), Value: node[:]}}, b.writes...) {
		for _, field := range [][]byte{[]byte(item.Key), item.Value} {
			_, _ = z.Write(append(binary.AppendUvarint(nil, uint64(len(field))), field...))
		}
	}
	return z.Close()
}

func readBackup(r io.Reader) (b backup, err error) {
	head := make([]byte, len(backupMagic)+1)
	if _, err := io.ReadFull(r, head); err != nil || string(head[:len(backupMagic)]) != backupMagic {
		return b, errors.New("it is not a backup from `porch-coordinator backup`")
	} else if head[len(backupMagic)] > backupVersion {
		return b, wire.ErrNewer
	}
	if err := b.readBody(r); errors.Is(err, wire.ErrNewer) {
		return b, err
	} else if err != nil {
		return b, fmt.Errorf("it is damaged or cut short (%w)", err)
	}
	return b, nil
}

func (b *backup) readBody(r io.Reader) error {
	z, err := gzip.NewReader(r)
	if err != nil {
		return err
	}
	body := bufio.NewReader(z)
	keys, node, err := readPair(body)
	if err != nil || len(node) != len(identity.Seed{}) {
		return cmp.Or(err, wire.ErrDamaged)
	}
	b.node = identity.Seed(node).Signer()
	if b.keys, err = decodeKeys(keys); err != nil {
		return err
	}
	for {
		if _, err := body.Peek(1); err == io.EOF { // and so the checksum was right
			return nil
		}
		key, value, err := readPair(body)
		if err != nil || len(key) == 0 || len(value) == 0 || strings.HasPrefix(string(key), coordinator.Reserved) {
			return cmp.Or(err, wire.ErrDamaged)
		}
		b.writes = append(b.writes, coordinator.Write{Key: string(key), Value: value})
	}
}

// maxField is above any value that a store holds.
const maxField = 64 << 10

func readPair(r *bufio.Reader) (first, second []byte, err error) {
	var fields [2][]byte
	for i := range fields {
		size, err := binary.ReadUvarint(r)
		if err != nil || size > maxField {
			return nil, nil, cmp.Or(err, wire.ErrDamaged)
		}
		fields[i] = make([]byte, size)
		if _, err := io.ReadFull(r, fields[i]); err != nil {
			return nil, nil, err
		}
	}
	return fields[0], fields[1], nil
}
