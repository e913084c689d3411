package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"syscall"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/settings"
)

// routerMemory is what the garbage collector works harder to stay under. It
// would otherwise let the heap grow to twice what is in use.
const routerMemory = 28 << 20

// fitRouter makes sure that Porch is never what takes a router down.
func fitRouter() {
	if os.Getenv("GOMEMLIMIT") == "" && (strconv.IntSize == 32 || disk.OnRouter()) {
		debug.SetMemoryLimit(routerMemory)
	}
	if disk.OnRouter() {
		// If memory does run out, the kernel should end this before DNS or Wi-Fi.
		_ = os.WriteFile("/proc/self/oom_score_adj", []byte("500"), 0)
	}
}

// check lets the init script try new settings before it stops the old gateway.
func check(verb settings.Verb, args []string) error {
	cfg := agent.DefaultConfig()
	if _, err := command(verb, &cfg).Parse(args, os.Environ(), os.Stdout); err != nil {
		return err
	}
	return cfg.Check()
}

func adoptDisk(verb settings.Verb, args []string) error {
	var inherit bool
	gateway, _, err := connect(verb, args, nil,
		settings.Bool("from_old_gateway", "take over the buffer of this home's earlier gateway, with its archives", &inherit))
	if err == nil {
		_, err = agent.CallAdopt.Do(context.Background(), gateway, inherit)
	}
	if err == nil {
		fmt.Println("The gateway uses this disk from now on. It asks the other homes what they hold, and rebuilds what it held for them.")
	}
	return err
}

// restartIfAsked replaces the process with a new one, under the same id, so
// that a lost disk is survived with no supervisor.
func restartIfAsked(ctx context.Context, err error) error {
	if !errors.Is(err, agent.ErrRestart) || ctx.Err() != nil {
		return err
	}
	self, findErr := os.Executable()
	if findErr != nil {
		return errors.Join(err, findErr)
	}
	return errors.Join(err, syscall.Exec(self, os.Args, os.Environ()))
}
