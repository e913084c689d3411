package agent

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/wire"
)

// CallDoctor examines the gateway. It takes as long as a silent peer does.
const CallDoctor wire.Call[wire.None, doctor.Report] = "/doctor"

func (a *Agent) examine(ctx context.Context, _ wire.None) (doctor.Report, error) {
	f := doctor.Facts{
		Survey: a.uplink.Survey(ctx, a.roster.Helpers()), Line: a.uplink.Settings(), Now: a.uplink.Now(), BufferDir: a.cfg.BufferDir,
		LANInterface: cmp.Or(a.lan.Interface(), a.cfg.LANInterface), LANHosts: a.lan.Hosts(), MDNS: a.cfg.MDNS,
	}
	f.Status = a.Status()
	if f.Status.Buffer.Ready {
		f.DiskFree, f.DiskFault = freeSpace(a.cfg.BufferDir)
	} else {
		f.DiskFault = a.sessions.why()
	}
	return doctor.Examine(f), nil
}

// freeSpace does not wait for a disk that has stalled.
func freeSpace(dir string) (int64, error) {
	var free int64
	done := make(chan error, 1)
	go func() {
		var err error
		free, _, err = disk.Space(dir)
		done <- err
	}()
	select {
	case err := <-done:
		return free, err
	case <-time.After(15 * time.Second): // a sleeping disk needs some of this
		return 0, errors.New("the buffer disk does not answer")
	}
}
