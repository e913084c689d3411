package repos

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"time"

	"github.com/porch-backup/porch/internal/identity"
)

// authority is the certificate that restic is told to trust. It follows from the
// gateway's key, so nothing is stored, and no clock plays a part in it.
type authority struct {
	signer, server identity.Signer
	certificate    *x509.Certificate
}

func template(name string) *x509.Certificate {
	return &x509.Certificate{
		Subject:   pkix.Name{CommonName: name},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		BasicConstraintsValid: true,
	}
}

func newAuthority(gateway identity.Signer) (*authority, error) {
	derive := func(use string) identity.Signer {
		return identity.Seed(identity.SealKey(gateway.Seed()).Subkey(use)).Signer()
	}
	a := &authority{signer: derive("restic authority 1"), server: derive("restic server 1")}
	key := a.signer.Key()
	root := template("porch " + gateway.Key().String())
	root.SerialNumber = big.NewInt(1)
	root.SubjectKeyId = key[:8]
	root.IsCA = true
	root.MaxPathLenZero = true
	root.KeyUsage = x509.KeyUsageCertSign
	der, err := x509.CreateCertificate(rand.Reader, root, root, a.signer.Private().Public(), a.signer.Private())
	if err == nil {
		a.certificate, err = x509.ParseCertificate(der)
	}
	if err != nil {
		return nil, fmt.Errorf("making restic's certificate: %w", err)
	}
	return a, nil
}

// Certificate returns, as PEM, what restic has to trust.
func (r *Repos) Certificate() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: r.authority.certificate.Raw}))
}

// TLS answers each connection with a certificate for the address and the name
// that it was made to, so that restic follows the gateway wherever it moves.
func (r *Repos) TLS() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: r.certify}
}

func (r *Repos) certify(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	a := r.authority
	leaf := template("porch gateway")
	leaf.KeyUsage = x509.KeyUsageDigitalSignature
	leaf.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	if hello.ServerName != "" {
		leaf.DNSNames = []string{hello.ServerName}
	}
	if local, ok := hello.Conn.LocalAddr().(*net.TCPAddr); ok {
		leaf.IPAddresses = []net.IP{local.IP}
	}
	// Behind a port forward, the client knows the gateway by another address.
	for _, c := range r.Credentials() {
		if ip := net.ParseIP(c.Host); ip != nil {
			leaf.IPAddresses = append(leaf.IPAddresses, ip)
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, leaf, a.certificate, a.server.Private().Public(), a.signer.Private())
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: a.server.Private()}, err
}
