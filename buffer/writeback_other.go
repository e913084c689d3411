//go:build !linux

package buffer

import "os"

func startWriteback(*os.File, int64, int64) {}
