package etcd

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/url"
	"strings"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/smallfile"
)

// Settings say where the cluster is. Without endpoints there is none.
type Settings struct {
	Endpoints     []string
	CA, Cert, Key string
	Prefix        string
}

// DefaultSettings returns what holds when the operator says nothing.
func DefaultSettings() Settings { return Settings{Prefix: "/porch"} }

// Options lists the options that fill s.
func (s *Settings) Options() []settings.Option {
	return []settings.Option{
		settings.List("etcd", "endpoints of an etcd cluster that keeps the circle, such as https://10.0.0.1:2379", &s.Endpoints),
		settings.String("etcd_ca", "PEM file of the authority that certifies etcd, if not the system's", &s.CA),
		settings.String("etcd_cert", "PEM file of the certificate to show to etcd", &s.Cert),
		settings.String("etcd_key", "PEM file of that certificate's key", &s.Key),
		settings.String("etcd_prefix", "start of the circle's keys, so that a cluster can keep several", &s.Prefix),
	}
}

// resolve returns the endpoints as URLs, and their TLS settings if they use TLS.
func (s Settings) resolve() (endpoints []string, config *tls.Config, err error) {
	scheme := "http"
	if s.CA+s.Cert+s.Key != "" || strings.Contains(strings.Join(s.Endpoints, " "), "https://") {
		scheme = "https"
	}
	for _, text := range s.Endpoints {
		if !strings.Contains(text, "://") {
			text = scheme + "://" + text
		}
		u, err := url.Parse(text)
		switch {
		case err != nil || !isEndpoint(u):
			return nil, nil, settings.Usagef("an endpoint of etcd is malformed; write it as https://10.0.0.1:2379")
		case u.Scheme != scheme:
			return nil, nil, settings.Usagef("%s would not use TLS, although the other settings of etcd ask for it; begin it with https://", text)
		case u.Port() == "":
			u.Host = net.JoinHostPort(u.Hostname(), "2379")
		}
		endpoints = append(endpoints, scheme+"://"+u.Host)
	}
	// The circles under /porch and /porch/b would see each other's keys.
	if name := strings.Trim(s.Prefix, "/"); name == "" || strings.Contains(name, "/") {
		return nil, nil, settings.Usagef("etcd_prefix is %q; expected one name, such as /porch-north", s.Prefix)
	}
	if scheme == "https" {
		config, err = s.tls()
	}
	return endpoints, config, err
}

func isEndpoint(u *url.URL) bool {
	isHTTP := u.Scheme == "http" || u.Scheme == "https"
	return isHTTP && u.Hostname() != "" && u.User == nil && strings.Trim(u.Path, "/") == ""
}

func (s Settings) tls() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if s.CA != "" {
		pem, err := smallfile.Read(s.CA, smallfile.Limit)
		if err != nil {
			return nil, fmt.Errorf("reading etcd_ca: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("etcd_ca: %s holds no certificate in PEM form", s.CA)
		}
	}
	if (s.Cert == "") != (s.Key == "") {
		return nil, settings.Usagef("etcd_cert and etcd_key go together; set both")
	}
	if s.Cert != "" {
		// The files are read at each handshake, so a renewed certificate needs no restart.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			cert, err := smallfile.KeyPair(s.Cert, s.Key)
			return &cert, err
		}
		if _, err := config.GetClientCertificate(nil); err != nil {
			return nil, fmt.Errorf("reading etcd_cert and etcd_key: %w", err)
		}
	}
	return config, nil
}
