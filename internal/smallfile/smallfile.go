// Package smallfile reads whole files up to a limit, so that a path which names
// a device or a video by mistake gets an error instead of using all memory.
package smallfile

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// Limit suits any file of settings, keys or certificates.
const Limit = 1 << 20

// ErrTooLong is the error of a file beyond its limit.
var ErrTooLong = errors.New("it is too long to be the right file")

// Read is os.ReadFile for at most limit bytes. It also reads pipes.
func Read(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, &fs.PathError{Op: "read", Path: path, Err: fmt.Errorf("%w (more than %d bytes)", ErrTooLong, limit)}
	}
	return data, nil
}

// KeyPair is tls.LoadX509KeyPair within Limit.
func KeyPair(certFile, keyFile string) (tls.Certificate, error) {
	cert, certErr := Read(certFile, Limit)
	key, keyErr := Read(keyFile, Limit)
	if err := cmp.Or(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(cert, key)
}
