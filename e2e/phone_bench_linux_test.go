package e2e_test

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/cgroup"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/phoneapp"
)

var (
	phoneFiles = flag.Int("phone-files", 100_000, "how many files BenchmarkPhone puts into one folder")
	phoneVideo = flag.Int64("phone-video", 5e9, "the size of BenchmarkPhoneVideo's video, in bytes")
)

// benchmarkGateway returns a gateway that keeps all that it gets, and a meter of its memory.
func benchmarkGateway(b *testing.B, flags ...string) (*lab.Device, testPhone, *cgroup.Meter) {
	home := lab.NewHome(b, "home", "--phone-listen", lab.Address(), "--buffer-size", "16GiB", "--log-level", "info")
	home.Env = []string{"GOMEMLIMIT=28MiB"} // as on a router
	laptop := home.Start().Setup("laptop")
	return laptop, addPhone(b, laptop, append([]string{"anna"}, flags...)...), cgroup.Watch(b, home.Process.Pid(), false)
}

func reportMemory(b *testing.B, meter *cgroup.Meter) {
	b.ReportMetric(float64(meter.Peak())/(1<<20), "porchd-MiB")
	if meter.Peak() > 32<<20 {
		b.Errorf("porchd took %d bytes", meter.Peak())
	}
}

// rcloneServer returns an app for `rclone serve webdav` on an empty folder, over TLS.
func rcloneServer(b *testing.B) *phoneapp.App {
	dir := b.TempDir()
	certificate, key := filepath.Join(dir, "certificate"), filepath.Join(dir, "key")
	address := lab.Address()
	host, _, _ := strings.Cut(address, ":")
	lab.Start(b, nil, nil, need.Tool(b, "openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=rclone",
		"-addext", "subjectAltName=IP:"+host, "-keyout", key, "-out", certificate).Wait().OK()
	lab.Start(b, nil, nil, need.Tool(b, "rclone"), "serve", "webdav", b.TempDir(), "--addr", address, "--cert", certificate, "--key", key,
		"--user", "anna", "--pass", "secret", "--config", filepath.Join(dir, "none"), "--dir-cache-time", "1h")
	pem, _ := os.ReadFile(certificate)
	app := phoneapp.New(phoneapp.Login{URL: "https://" + address + "/", User: "anna", Password: "secret", Certificate: string(pem)})
	lab.Eventually(b, func() error { return app.Put(b.Context(), "first", nil, 1) })
	return app
}

// uploadMany sends files into a new folder, four at once, and returns how many went in a second.
func uploadMany(b *testing.B, app *phoneapp.App, folder string, count, size int) float64 {
	testPhone{app, b}.expect(201, "MKCOL", folder)
	content := randomContent(size)
	began := time.Now()
	var uploads errgroup.Group
	uploads.SetLimit(4)
	for i := range count {
		uploads.Go(func() error {
			return app.Put(b.Context(), fmt.Sprintf("%s/IMG_%06d.jpg", folder, i), content, photoTime)
		})
	}
	if err := uploads.Wait(); err != nil {
		b.Fatal(err)
	}
	return float64(count) / time.Since(began).Seconds()
}

// BenchmarkPhone is run with -benchtime 1x.
func BenchmarkPhone(b *testing.B) {
	const photos, photoSize = 100, 3_000_000
	measure := func(b *testing.B, app *phoneapp.App) {
		b.ReportMetric(uploadMany(b, app, "photos", photos, photoSize)*photoSize/1e6, "photo-MB/s")
		b.ReportMetric(uploadMany(b, app, "small", *phoneFiles, 1000), "small-files/s")
		began := time.Now()
		if listed, err := app.List(b.Context(), "small"); err != nil || len(listed) != *phoneFiles {
			b.Fatalf("the listing has %d files (%v)", len(listed), err)
		}
		b.ReportMetric(time.Since(began).Seconds(), "listing-s")
	}
	b.Run("porchd", func(b *testing.B) {
		laptop, phone, meter := benchmarkGateway(b)
		measure(b, phone.App)
		if listed := lab.JSON[[]struct{}](laptop.Porch("phone", "ls", "anna", "small", "--json")); len(listed) != *phoneFiles {
			b.Errorf("the computer sees %d files", len(listed))
		}
		reportMemory(b, meter)
	})
	b.Run("rclone", func(b *testing.B) { measure(b, rcloneServer(b)) })
}

func hashOfFile(b *testing.B, path string) []byte {
	f, err := os.Open(path)
	if err != nil {
		b.Fatal(err)
	}
	defer f.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, f); err != nil {
		b.Fatal(err)
	}
	return hash.Sum(nil)
}

// BenchmarkPhoneVideo has rclone and cadaver each send a long video, and reads both back. It needs
// three times the video's size on the disk, and is run with -benchtime 1x.
func BenchmarkPhoneVideo(b *testing.B) {
	roll := b.TempDir()
	video := filepath.Join(roll, "VID 1+.mp4")
	f, err := os.Create(video)
	// Mostly holes, with a mark in each stretch, so that a part in the wrong place shows.
	for at := int64(0); err == nil && at < *phoneVideo-8; at += 1 << 20 {
		_, err = f.WriteAt(fmt.Appendf(nil, "%08x", rand.Uint32()), at)
	}
	if err = cmp.Or(err, f.Truncate(*phoneVideo), f.Close()); err != nil {
		b.Fatal(err)
	}
	want := hashOfFile(b, video)
	measure := func(b *testing.B, send func(phoneapp.Login), flags ...string) {
		laptop, phone, meter := benchmarkGateway(b, flags...)
		began := time.Now()
		send(phone.Login)
		b.ReportMetric(float64(*phoneVideo)/1e6/time.Since(began).Seconds(), "MB/s")
		if sent := rcloneCopy(b, phone.Login, roll); sent != 0 {
			b.Error("the video was sent again")
		}
		to := b.TempDir()
		for get := laptop.Start("phone", "get", "anna", "--to", to); !get.Ended(); {
			time.Sleep(100 * time.Millisecond) // Wait would give up on a slow machine
		}
		if !bytes.Equal(hashOfFile(b, filepath.Join(to, filepath.Base(video))), want) {
			b.Error("the video came back wrong")
		}
		reportMemory(b, meter)
	}
	b.Run("rclone", func(b *testing.B) { measure(b, func(login phoneapp.Login) { rcloneCopy(b, login, roll) }) })
	b.Run("cadaver", func(b *testing.B) {
		measure(b, func(login phoneapp.Login) {
			runWithLogin(b, login, "lcd "+roll+"\nmput *\n", need.Tool(b, "cadaver"), login.URL)
		}, "--plain-http")
	})
}
