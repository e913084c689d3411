package lan

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"
)

// countedReads yields its content as fast as it is asked for.
type countedReads struct {
	net.Conn
	content *bytes.Reader
	reads   int
}

func (c *countedReads) Read(p []byte) (int, error) {
	c.reads++
	return c.content.Read(p)
}

func (*countedReads) Close() error { return nil }

func TestAStreamIsReadInBatchesAndClosingFreesThem(t *testing.T) {
	content := make([]byte, 4<<20+5)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	for range 2 * cap(readAheadSlots) {
		abandoned := &batchConn{Conn: &countedReads{content: bytes.NewReader(content)}}
		for range 2 {
			_, _ = abandoned.Read(make([]byte, fullRecord))
		}
		_ = abandoned.Close()
	}
	batched := &countedReads{content: bytes.NewReader(content)}
	var got bytes.Buffer
	_, err := io.CopyBuffer(struct{ io.Writer }{&got}, &batchConn{Conn: batched}, make([]byte, fullRecord))
	if err != nil || !bytes.Equal(got.Bytes(), content) || batched.reads > 32 {
		t.Errorf("%d of %d bytes in %d reads, %v", got.Len(), len(content), batched.reads, err)
	}
}
