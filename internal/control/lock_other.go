//go:build !unix

package control

import (
	"errors"
	"io"
)

// Lock fails here: gateways and coordinators run on Unix only.
func Lock(string) (io.Closer, error) {
	return nil, errors.New("gateways and coordinators need Linux or another Unix")
}
