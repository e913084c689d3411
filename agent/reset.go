package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/porch-backup/porch/agent/internal/losses"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/wire"
)

// A reset only writes an order and stops the gateway. The next start carries the order
// out before it opens anything, and deletes it last, so a power cut cannot leave half a gateway.

// The control calls of a reset. Both take whether the disk is to stay as it is.
const (
	CallResetLosses wire.Call[bool, ResetLosses] = "/reset/losses"
	CallReset       wire.Call[bool, wire.None]   = "/reset"
)

// ResetLosses has a sentence for each thing that a reset would end. Unless EraseDisk is set, the
// reset must be asked to keep the disk: one that comes back meanwhile would be erased unannounced.
type ResetLosses struct {
	Sentences []string `json:"losses"`
	EraseDisk bool     `json:"erase_disk"`
}

const (
	// mountPatience is how long an erasure waits for its disk, which is mounted late after a power cut.
	mountPatience = time.Minute
	resetFile     = "reset"
	resetVersion  = 1
	// loginFile has the status page's password and token.
	loginFile = "web"
)

// A reset deletes only these names, since people keep their own files in both folders.
var (
	stateFiles  = []string{"gateway.key", "home", nameFile, "circle", "circle.key", "restic", "restic-*.pem", "phones", "line", "disk"}
	bufferFiles = []string{"index", "temp", "parts", "spools", historyFile}
	// A person may have had folders of these names, so only Porch's own files in them go.
	bufferFolders = []string{"archives", "blocks", "albums", "copies"}
)

// resetOrder is the content of resetFile.
type resetOrder struct {
	// BufferOf is the key of the gateway whose buffer is to be erased, or empty to leave the disk alone.
	BufferOf  string `cbor:"1,keyasint,omitempty"`
	KeepLogin bool   `cbor:"2,keyasint,omitempty"`
}

// resetError ends Run. It counts as ErrRestart, which every caller knows what to do about.
type resetError struct{}

func (resetError) Error() string        { return "the gateway is reset, and porchd must be started again" }
func (resetError) Is(target error) bool { return target == ErrRestart }

func (a *Agent) routeReset(mux *http.ServeMux) {
	command(mux, CallResetLosses, func(_ context.Context, keepDisk bool) (ResetLosses, error) {
		g := a.atStake(keepDisk)
		return ResetLosses{losses.OfReset(g), g.EraseDisk}, nil
	})
	action(mux, CallReset, func(_ context.Context, keepDisk bool) error {
		return a.orderReset(a.atStake(keepDisk).EraseDisk, resetOrder{})
	})
}

// atStake gathers what a reset would touch. It erases only a disk whose content the status tells.
func (a *Agent) atStake(keepDisk bool) losses.Gateway {
	g := losses.Gateway{Status: a.Status()}
	fullButRead := g.Buffer.Disk == disk.Full && g.Buffer.Used > 0
	diskIsRead := g.Buffer.Ready || fullButRead
	g.EraseDisk = diskIsRead && !keepDisk
	if g.EraseDisk {
		pinned, _ := os.ReadDir(filepath.Join(a.cfg.BufferDir, "albums", "pinned")) // there may be no such folder
		g.KeepsAlbums = len(pinned) > 0
	}
	return g
}

var errHoldsData = wire.Conflict.Errorf("this gateway holds data, so only the router's administrator can reset it: in LuCI under Services › Porch, or with `porchd reset`")

// lossesOnPage returns what a reset from the status page would end, and why it is refused, if it is.
func (a *Agent) lossesOnPage() (sentences []string, refusal error) {
	g := a.atStake(false)
	if losses.MayHoldData(g) {
		refusal = errHoldsData
	}
	return losses.OfReset(g), refusal
}

// resetFromPage undoes a first run. The page's password never suffices to end data.
func (a *Agent) resetFromPage() error {
	g := a.atStake(false)
	if losses.MayHoldData(g) {
		return errHoldsData
	}
	return a.orderReset(g.EraseDisk, resetOrder{KeepLogin: true})
}

func (a *Agent) orderReset(eraseDisk bool, order resetOrder) error {
	if eraseDisk {
		order.BufferOf = a.signer.Key().String()
	}
	path := filepath.Join(a.cfg.StateDir, resetFile)
	if err := wire.Save(path, resetVersion, order); err != nil {
		_ = os.Remove(path) // it is there if only the last sync failed
		return fmt.Errorf("nothing is reset: %w", err)
	}
	a.log.Warn().Bool("erase_disk", eraseDisk).Msg("the gateway is being reset")
	select {
	case a.resetOrdered <- struct{}{}:
	default: // it is stopping already
	}
	return nil
}

// awaitReset returns an error once a reset is ordered, or nil when ctx ends.
func (a *Agent) awaitReset(ctx context.Context) error {
	select {
	case <-a.resetOrdered:
		return resetError{}
	case <-ctx.Done():
		return nil
	}
}

func eraseOnceMounted(guard disk.Guard) error {
	began := time.Now()
	for {
		err := guard.Erase(bufferFiles, bufferFolders)
		problem, ok := errors.AsType[*disk.Problem](err)
		if !ok || problem.State != disk.Missing || time.Since(began) > mountPatience {
			return err
		}
		time.Sleep(diskInterval)
	}
}

// finishReset carries out the order, if there is one. The caller holds the state folder's lock.
func (a *Agent) finishReset() error {
	dir := a.cfg.StateDir
	order, err := wire.Load[resetOrder](filepath.Join(dir, resetFile), resetVersion)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("%w; delete that file to keep the gateway as it is", err)
	}
	if order.BufferOf != "" {
		guard := disk.Guard{Dir: a.cfg.BufferDir, StateDir: dir, Gateway: order.BufferOf, Anywhere: a.cfg.BufferAnywhere}
		if err := eraseOnceMounted(guard); err != nil {
			a.log.Warn().Err(err).Msg("the reset leaves files on the disk, which now count as another gateway's")
		}
	}
	err = atomicfile.RemoveMatching(dir, stateFiles...)
	if err == nil && !order.KeepLogin {
		err = atomicfile.RemoveMatching(dir, loginFile)
	}
	if err == nil {
		err = os.Remove(filepath.Join(dir, resetFile))
	}
	if err == nil {
		err = atomicfile.SyncDir(dir) // or else the order could come back, and erase the new gateway
	}
	if err != nil {
		return fmt.Errorf("finishing the reset: %w", err)
	}
	return nil
}
