package block

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"testing"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
)

var costSegments = flag.Int("cost-segments", 256, "segments in each block of BenchmarkCost")

// costMark shows in a trace where the work that counts begins and ends.
//
//go:noinline
func costMark() {}

// seal stands for TLS and QUIC, which choose this cipher where the CPU has no AES.
func seal(r io.Reader, recordSize int) {
	cipher, _ := chacha20poly1305.New(make([]byte, chacha20poly1305.KeySize))
	nonce, record := make([]byte, cipher.NonceSize()), make([]byte, recordSize, recordSize+cipher.Overhead())
	for n, _ := io.ReadFull(r, record); n > 0; n, _ = io.ReadFull(r, record) {
		cipher.Seal(record[:0], nonce, record[:n], nil)
	}
}

// BenchmarkCost is the work that a gateway does for each byte of an archive.
// scripts/count-instructions runs it under emulation.
func BenchmarkCost(b *testing.B) {
	run := func(name string, k int, work func(content []byte, crc uint32)) {
		content, sum := make([]byte, k**costSegments*SegmentSize), archive.NewSum()
		_, _ = sum.Write(content)
		b.Run(fmt.Sprintf("%s/%d", name, len(content)), func(b *testing.B) {
			b.SetBytes(int64(len(content)))
			for b.Loop() {
				costMark()
				work(content, sum.CRC())
				costMark()
			}
		})
	}
	run("intake", 4, func(content []byte, _ uint32) { _, _ = archive.NewSum().Write(content) })
	run("intake-under-tls", 4, func(content []byte, _ uint32) {
		seal(bytes.NewReader(content), 16<<10)
		_, _ = archive.NewSum().Write(content)
	})
	for _, code := range [][2]int{{3, 5}, {16, 24}} {
		run(fmt.Sprintf("dispersal-%d-of-%d", code[0], code[1]), code[0], func(content []byte, crc uint32) {
			size := int64(len(content))
			source := NewSource(identity.SealKey{}, ArchiveID{}, Label{Vault: "laptop", Size: size})
			d, err := source.Describe(archive.Checked(bytes.NewReader(content), size, crc), identity.Warrant{}, 1, code[0], code[1])
			if err != nil {
				b.Fatal(err)
			}
			for slot := range d.Layout.N {
				seal(d.Layout.Block(source.Padded(bytes.NewReader(content)), slot, 0), 1400)
			}
		})
	}
}
