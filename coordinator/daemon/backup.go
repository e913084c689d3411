package daemon

import (
	"bufio"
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

// A backup is backupMagic, a version byte, and a gzip stream. That holds the
// seeds of the circle's key and the coordinator's, then each key of the store and
// its value, both behind their lengths as varints.
const (
	backupMagic   = "PORCHCIRCLE"
	backupVersion = 1
)

// backup is a whole circle.
type backup struct {
	circle, node identity.Signer
	writes       []coordinator.Write
}

// snapshot reads a store as it is at one moment.
func snapshot(ctx context.Context, store coordinator.Store, circle, node identity.Signer) (backup, error) {
	b := backup{circle: circle, node: node}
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
	circle, node := b.circle.Seed(), b.node.Seed()
	_, _ = z.Write(append(circle[:], node[:]...))
	for _, item := range b.writes {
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
	if err := b.readBody(r); err != nil {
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
	var seeds [2]identity.Seed
	if err := binary.Read(body, binary.BigEndian, &seeds); err != nil {
		return err
	}
	b.circle, b.node = seeds[0].Signer(), seeds[1].Signer()
	for {
		if _, err := body.Peek(1); err == io.EOF { // and so the checksum was right
			return nil
		}
		var fields [2][]byte
		for i := range fields {
			size, err := binary.ReadUvarint(body)
			if err != nil || size > wire.MaxMessage {
				return errors.Join(err, wire.ErrDamaged)
			}
			fields[i] = make([]byte, size)
			if _, err := io.ReadFull(body, fields[i]); err != nil {
				return err
			}
		}
		b.writes = append(b.writes, coordinator.Write{Key: string(fields[0]), Value: fields[1]})
	}
}
