package main

import (
	"os"
	"runtime/debug"
	"strconv"

	"github.com/porch-backup/porch/internal/disk"
)

// routerMemory is what the garbage collector works harder to stay under. It
// would otherwise let the heap grow to twice what is in use.
const routerMemory = 28 << 20

// limitMemory keeps porchd from using up a router's memory, and makes it the first to be killed if that runs out.
func limitMemory() {
	if os.Getenv("GOMEMLIMIT") == "" && (strconv.IntSize == 32 || disk.OnRouter()) {
		debug.SetMemoryLimit(routerMemory)
	}
	if disk.OnRouter() {
		// If memory does run out, the kernel should end this before DNS or Wi-Fi.
		_ = os.WriteFile("/proc/self/oom_score_adj", []byte("500"), 0)
	}
}
