package block

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"io"
	"testing"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
)

var costBytes = flag.Int("cost-bytes", 3<<20, "size of the archive in BenchmarkCost")

// BenchmarkCost is the work that a gateway does for each byte of an archive, at
// 3 of 5. scripts/count-instructions runs it under emulation.
func BenchmarkCost(b *testing.B) {
	content := make([]byte, *costBytes)
	source := NewSource(identity.SealKey{}, ArchiveID{}, Label{Vault: "laptop", Size: int64(len(content))})
	// Go's TLS and QUIC choose this cipher where the CPU has no AES.
	cipher, _ := chacha20poly1305.New(make([]byte, chacha20poly1305.KeySize))
	nonce, sealed := make([]byte, cipher.NonceSize()), make([]byte, 0, 17<<10)
	seal := func(r io.Reader, record []byte) {
		for {
			n, _ := io.ReadFull(r, record)
			if n == 0 {
				return
			}
			cipher.Seal(sealed, nonce, record[:n], nil)
		}
	}
	sum := archive.NewSum()
	_, _ = sum.Write(content)
	run := func(name string, work func()) {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(content)))
			for b.Loop() {
				work()
			}
		})
	}
	run("nothing", func() {})
	run("sha256", func() { sha256.Sum256(content) })
	run("check", func() {
		_, _ = io.Copy(io.Discard, archive.Checked(bytes.NewReader(content), int64(len(content)), sum.CRC()))
	})
	run("intake", func() {
		seal(bytes.NewReader(content), make([]byte, 16<<10))
		_, _ = archive.NewSum().Write(content)
	})
	run("dispersal", func() {
		d, err := source.Describe(archive.Checked(bytes.NewReader(content), int64(len(content)), sum.CRC()), identity.Warrant{}, 1, 3, 5)
		if err != nil {
			b.Fatal(err)
		}
		for slot := range 5 {
			seal(d.Layout.Block(source.Padded(bytes.NewReader(content)), slot, 0), make([]byte, 1400))
		}
	})
}
