package main

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/porch-backup/porch/internal/atomicfile"
)

// apkKeyName is what the public key must be called in /etc/apk/keys.
const apkKeyName = "porch.rsa.pub"

// apkKey signs packages and feeds for apk, whose version 2 knows no Ed25519.
type apkKey struct{ *rsa.PrivateKey }

func loadOrMakeAPKKey(path string) (apkKey, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return makeAPKKey(path)
	} else if err != nil {
		return apkKey{}, err
	}
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(*rsa.PrivateKey); ok {
			return apkKey{key}, nil
		}
	}
	return apkKey{}, fmt.Errorf("%s is not an RSA key in PKCS #8, as `openssl genpkey -algorithm RSA` writes", path)
}

func makeAPKKey(path string) (apkKey, error) {
	key, err := rsa.GenerateKey(rand.Reader, 3072)
	if err != nil {
		return apkKey{}, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return apkKey{}, err
	}
	return apkKey{key}, saveNewKey(path, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

func saveNewKey(path string, text []byte) error {
	fmt.Fprintf(os.Stderr, "made the feed key %s; keep it, as routers will trust no other\n", path)
	return atomicfile.Write(path, text)
}

func (k apkKey) public() []byte {
	der, _ := x509.MarshalPKIXPublicKey(&k.PublicKey) // fails only for other types of key
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})
}

// signed puts a signature before a gzip stream: a package's control, or an index.
func (k apkKey) signed(stream []byte, date time.Time) ([]byte, error) {
	sum := sha256.Sum256(stream)
	signature, err := rsa.SignPKCS1v15(nil, k.PrivateKey, crypto.SHA256, sum[:])
	if err != nil {
		return nil, err
	}
	first, err := tarball([]file{{".SIGN.RSA256." + apkKeyName, 0o644, signature}}, apkControl, date)
	return append(gzipped(first), stream...), err
}
