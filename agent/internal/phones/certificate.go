package phones

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net"
	"time"
)

// certificate is what phones are shown, and its key in PKCS #8.
type certificate struct {
	DER []byte `cbor:"1,keyasint"`
	Key []byte `cbor:"2,keyasint"`
}

// newCertificate makes a certificate that never has to change, so that an app can pin it.
//
// It is P-256, since phones cannot verify Ed25519. No clock plays a part in it, and it begins
// before July 2019, after which Apple allows only 825 days. It is no authority, so whoever
// trusts it trusts the router for nothing else.
func newCertificate(names []string) (c certificate, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return c, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: "Porch gateway"},
		NotBefore:             time.Date(2019, 1, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:              time.Date(2099, 1, 1, 0, 0, 0, 0, time.UTC),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		BasicConstraintsValid: true,
	}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	if c.DER, err = x509.CreateCertificate(rand.Reader, template, template, key.Public(), key); err != nil {
		return c, fmt.Errorf("making the phones' certificate: %w", err)
	}
	c.Key, err = x509.MarshalPKCS8PrivateKey(key)
	return c, err
}

func (c certificate) config() (*tls.Config, error) {
	key, err := x509.ParsePKCS8PrivateKey(c.Key)
	if err != nil {
		return nil, fmt.Errorf("reading the phones' TLS key: %w", err)
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS12,
		NextProtos:   []string{"http/1.1"},
		Certificates: []tls.Certificate{{Certificate: [][]byte{c.DER}, PrivateKey: key}},
	}, nil
}
