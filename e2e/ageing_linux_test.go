package e2e_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/model"
)

var agePercent = flag.Float64("age-percent", 1, "how much of five years, and of a million blocks, the ageing benchmarks use")

// BenchmarkAgedGateway times the start and the status of a gateway that holds many real
// block files. A million take 8 GB.
func BenchmarkAgedGateway(b *testing.B) {
	home := lab.NewHome(b, "aged", "--offer", "100GB")
	home.Start().Stop()
	blocks := int(*agePercent * 10_000)
	writeBlocks(b, block.Dir(filepath.Join(home.BufferDir, "blocks")), blocks)
	report := func(name string, do func()) {
		began := time.Now()
		do()
		b.ReportMetric(time.Since(began).Seconds(), name+"-s")
	}
	report("reindex", func() { home.Start() })
	home.Stop()
	report("start", func() { home.Start() })
	report("status", func() { home.Porchd("status").OK() })
	if held := home.Status().Held.Blocks; held != blocks {
		b.Errorf("it holds %d of %d blocks", held, blocks)
	}
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", home.Process.Pid()))
	scenetest.Must(b, err)
	kib, _ := strconv.ParseFloat(string(regexp.MustCompile(`RssAnon:\s*(\d+)`).FindSubmatch(text)[1]), 64)
	b.ReportMetric(kib/1024, "anon-MiB")
}

// writeBlocks writes the smallest sound blocks that there are, for five owners.
func writeBlocks(b *testing.B, dir block.Dir, count int) {
	gateway := identity.NewSigner()
	warrant := identity.Secret{1}.Warrant(gateway.Key(), 1)
	random := rand.NewChaCha8([32]byte{})
	content := make([]byte, block.SegmentSize)
	for i := range count {
		var id block.ArchiveID
		_, _ = random.Read(id[:])
		binary.BigEndian.PutUint32(content, uint32(i))
		source := block.NewSource(identity.SealKey{}, id, block.Label{Vault: "laptop", Size: block.SegmentSize})
		d, err := source.Describe(bytes.NewReader(content), warrant, block.GroupOf(2, model.GroupID(1+i%5)), 1, 2)
		scenetest.Must(b, err)
		d.Sign(gateway)
		header := block.Header{Descriptor: d}
		path := dir.Path(header.ID())
		scenetest.Must(b, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, append(header.Bytes(), content...), 0o600)))
	}
}

// BenchmarkAgedVault times porch's commands after years of hourly backups, each of which
// changes one of 1,000 files. It forgets and prunes as the service does by default.
func BenchmarkAgedVault(b *testing.B) {
	need.Tool(b, "time")
	home := lab.NewHome(b, "aged", "--buffer-size", "2GiB", "--keep-deleted", "1s")
	laptop, folder := home.Start().Setup("laptop"), lab.Folder(b, 1000, 2000)
	files := lab.Files(folder)
	b.Setenv("PORCH_HOME", laptop.Dir)
	folders, err := companion.FindFolders()
	scenetest.Must(b, err)
	device, err := companion.Open(folders, func(string) {})
	scenetest.Must(b, err)
	defer device.Close()
	hours := int(*agePercent / 100 * 5 * 365 * 24)
	start := time.Now().Add(-time.Duration(hours) * time.Hour)
	for hour := range hours {
		scenetest.Must(b, os.WriteFile(files[hour*7%len(files)], scenetest.Random(hour, 2000), 0o600))
		backUpAndForget(b, device, folder, start.Add(time.Duration(hour)*time.Hour))
		if hour%(7*24) == 7*24-1 {
			_, err := device.Prune(b.Context(), prune.Options{MaxUnused: prune.DefaultMaxUnused, MaxRepack: -1})
			scenetest.Must(b, err)
		}
	}
	b.ReportMetric(float64(home.Status().Vaults[0].Archives), "archives")
	laptop.Prefix = []string{"time", "-f", "%M"}
	for _, args := range [][]string{
		{"status"}, {"snapshots"}, {"find", filepath.Base(files[0])}, {"restore", "latest", files[0], "--to", b.TempDir()}, {"prune"},
	} {
		began := time.Now()
		result := laptop.Porch(args...)
		b.ReportMetric(time.Since(began).Seconds(), args[0]+"-s")
		result.OK()
		words := strings.Fields(result.Stderr)
		kib, _ := strconv.ParseFloat(words[len(words)-1], 64)
		b.ReportMetric(kib/1024, args[0]+"-MiB")
	}
}

func backUpAndForget(b *testing.B, device *companion.Device, folder string, at time.Time) {
	ctx := b.Context()
	v, err := device.Vault(ctx)
	scenetest.Must(b, err)
	_, err = backup.Run(ctx, v, backup.Options{Paths: []string{folder}, Time: at})
	scenetest.Must(b, err)
	list, _, err := snapshot.List(ctx, v)
	scenetest.Must(b, err)
	verdicts, err := snapshot.Retain(ctx, v, list, schedule.Default().Keep)
	scenetest.Must(b, err)
	scenetest.Must(b, v.Store.Delete(ctx, snapshot.Unkept(verdicts)...))
}
