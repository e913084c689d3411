package scenetest

import (
	"io/fs"
	"os"
)

func describeSystem(fs.FileInfo) (text string, linkedInode uint64) { return "", 0 }

func describeAttributes(*os.File) string { return "" }
