// Package etcdtest runs a real etcd cluster on loopback, which takes only clients
// with a certificate.
package etcdtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/coordinator/etcd"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// Cluster is a running cluster.
type Cluster struct {
	Settings etcd.Settings

	t       testing.TB
	lines   [][]string
	members []*lab.Process
}

// Start starts a cluster, and returns once it has a leader.
func Start(t testing.TB, size int) *Cluster {
	t.Helper()
	return StartWith(t, size)
}

// StartWith is Start with further flags for etcd.
func StartWith(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	need.Time(t)
	program, dir := need.Tool(t, "etcd"), t.TempDir()
	c := &Cluster{Settings: etcd.DefaultSettings(), t: t, members: make([]*lab.Process, size)}
	s := &c.Settings
	s.Cert, s.Key = Certificate(t)
	s.CA = s.Cert
	var peers []string
	for i := range size {
		name, client, peer := fmt.Sprint("m", i), "https://"+lab.Address(), "http://"+lab.Address()
		s.Endpoints, peers = append(s.Endpoints, client), append(peers, name+"="+peer)
		c.lines = append(c.lines, []string{
			program, "--name", name, "--data-dir", filepath.Join(dir, name), "--enable-grpc-gateway=false",
			"--listen-client-urls", client, "--advertise-client-urls", client, "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
			"--cert-file", s.Cert, "--key-file", s.Key, "--trusted-ca-file", s.CA, "--client-cert-auth",
		})
	}
	for i := range size {
		c.lines[i] = append(c.lines[i], "--initial-cluster", strings.Join(peers, ","))
		c.lines[i] = append(c.lines[i], flags...)
		c.Revive(i)
	}
	store := c.Open("/lab")
	lab.Eventually(t, func() error {
		_, err := store.Load(t.Context(), func(string, []byte) error { return nil })
		return err
	})
	return c
}

// Open returns a store under a prefix.
func (c *Cluster) Open(prefix string) *etcd.Store {
	s := c.Settings
	s.Prefix = prefix
	store, err := etcd.Open(s)
	if err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() { _ = store.Close() })
	return store
}

// Flags returns those that point porch-coordinator at the cluster.
func (c *Cluster) Flags() []string {
	s := c.Settings
	return []string{"--etcd", strings.Join(s.Endpoints, ","), "--etcd-ca", s.CA, "--etcd-cert", s.Cert, "--etcd-key", s.Key}
}

// Kill is kill -9 for one member.
func (c *Cluster) Kill(member int) { c.members[member].Kill() }

// Revive starts a member, and returns once it listens.
func (c *Cluster) Revive(member int) {
	c.members[member] = lab.Start(c.t, nil, nil, c.lines[member]...)
	lab.Eventually(c.t, func() error {
		if c.members[member].Ended() {
			c.t.Fatalf("etcd has ended:\n%s", c.members[member].Stderr)
		}
		conn, err := net.Dial("tcp", strings.TrimPrefix(c.Settings.Endpoints[member], "https://"))
		if err == nil {
			err = conn.Close()
		}
		return err
	})
}

// Certificate writes one that is its own authority, for the lab's addresses, and
// serves a server and a client alike.
func Certificate(t testing.TB) (certFile, keyFile string) {
	t.Helper()
	must := func(der []byte, err error) []byte {
		if err != nil {
			t.Fatal(err)
		}
		return der
	}
	host, _, _ := net.SplitHostPort(lab.Address())
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(nil, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "lab"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		IsCA: true, BasicConstraintsValid: true, IPAddresses: []net.IP{net.ParseIP(host)},
		KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	write := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "lab.pem")
		must(nil, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	return write("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))),
		write("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}
