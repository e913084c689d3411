package e2e_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// BenchmarkResticIntake uploads the same packs to the gateway and to rest-server
// by turns, over restic's five connections, and reports the medians.
func BenchmarkResticIntake(b *testing.B) {
	home := lab.NewHome(b, "home", "--buffer-size", "8GB").Start()
	home.Pair("laptop")
	servers := []restClient{newRESTClient(b, home, "repo"), startRESTServer(b)}
	var took [2][]float64
	var ratios []float64
	for round := 0; b.Loop(); round++ {
		packs := make([]restFile, 10)
		for i := range packs {
			packs[i] = newRESTFile("data", 16<<20)
		}
		for _, i := range []int{round % 2, 1 - round%2} {
			took[i] = append(took[i], servers[i].timeUpload(packs).Seconds())
		}
		ratios = append(ratios, took[0][round]/took[1][round])
	}
	median := func(all []float64) float64 { return slices.Sorted(slices.Values(all))[len(all)/2] }
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(160/median(took[0]), "porchd-MiB/s")
	b.ReportMetric(160/median(took[1]), "rest-server-MiB/s")
	b.ReportMetric(median(ratios), "time-ratio")
}

func (c restClient) timeUpload(packs []restFile) time.Duration {
	began := time.Now()
	var connections sync.WaitGroup
	for share := range slices.Chunk(packs, len(packs)/5) {
		connections.Go(func() {
			for _, pack := range share {
				if status, why := c.try(c.t.Context(), "POST", pack.path, pack.content, ""); status != 200 {
					c.t.Errorf("%d %s", status, why)
				}
			}
		})
	}
	connections.Wait()
	return time.Since(began)
}

func startRESTServer(b *testing.B) restClient {
	program := need.Tool(b, "rest-server")
	dir := b.TempDir()
	addr := lab.Address()
	host, _, _ := net.SplitHostPort(addr)
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.ParseIP(host)}}
	der, certErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	both := filepath.Join(dir, "tls.pem")
	writeErr := os.WriteFile(both, slices.Concat(certificate, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})), 0o600)
	if err := errors.Join(certErr, keyErr, writeErr); err != nil {
		b.Fatal(err)
	}
	lab.Start(b, nil, nil, program, "--no-auth", "--path", dir, "--listen", addr, "--tls", "--tls-cert", both, "--tls-key", both)
	client := restClientAt(b, "https://"+addr+"/repo/", string(certificate))
	lab.Eventually(b, func() error {
		status, why := client.try(b.Context(), "POST", "?create=true", nil, "")
		return lab.Unless(status == 200, "%s", why)
	})
	return client
}
