package disk

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// Disk is a claimed buffer folder.
type Disk struct {
	dir    string
	mount  mount
	anchor *Anchor

	// marker stays open, which holds its whole path in the kernel's cache: looking
	// at it never has to wake the disk.
	marker   *os.File
	identity fs.FileInfo
	counters string // the device's file in /sys, if it has one
}

func (d *Disk) markerPath() string { return filepath.Join(d.dir, markerName) }

// keepOpen opens the folder and the marker, and finds the device's counters.
func (d *Disk) keepOpen() (err error) {
	if d.anchor, err = NewAnchor(d.dir); err != nil {
		return explain(d.dir, err)
	}
	if d.marker, err = openMarker(filepath.Join(d.anchor.Path, markerName)); err == nil {
		d.identity, err = d.marker.Stat()
	}
	if err != nil {
		_ = d.Close()
		return explain(d.dir, err)
	}
	// FUSE and btrfs have device numbers of their own, so try the name too.
	for _, path := range []string{"/sys/dev/block/" + d.mount.device, "/sys/class/block/" + filepath.Base(d.mount.source)} {
		if _, err := os.Stat(path + "/stat"); err == nil && d.counters == "" {
			d.counters = path + "/stat"
		}
	}
	return nil
}

// openMarker opens it for writing if it can, which WaitWhileFrozen needs.
func openMarker(path string) (*os.File, error) {
	if f, err := os.OpenFile(path, os.O_RDWR, 0); err == nil {
		return f, nil
	}
	return os.Open(path)
}

// WaitWhileFrozen blocks for as long as the file system of f is frozen, as by fsfreeze or a
// snapshot. It is a write of no bytes, which changes nothing and wakes no disk.
func WaitWhileFrozen(f *os.File) { _, _ = f.Write(nil) }

// Path leads to the buffer folder on this very disk, until Close.
func (d *Disk) Path() string { return d.anchor.Path }

// Close lets the disk be unmounted.
func (d *Disk) Close() error { return errors.Join(d.marker.Close(), d.anchor.Close()) }

// Check returns a *Problem if the disk can no longer be used. It neither reads
// nor writes the disk, but may block if that has stalled.
func (d *Disk) Check() error {
	WaitWhileFrozen(d.marker) // a frozen disk has no request under way, so only this shows it
	f, err := os.Open(d.markerPath())
	var now fs.FileInfo
	if err == nil {
		now, err = f.Stat()
		_ = f.Close()
	}
	if err == nil && d.counters != "" {
		_, err = os.Stat(d.counters) // pulled out, but still mounted
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && !os.SameFile(now, d.identity):
		return Missing.errorf("the buffer disk at %s has gone; backups wait until it is back", d.dir)
	case err != nil:
		return explain(d.dir, err)
	}
	return readSystem().checkLocation(location{dir: d.dir, anywhere: true})
}

// Watch checks the disk at every interval until it is lost, and returns why, or
// nil once ctx ends. A disk that has made no progress for patience may yet come
// back, so that is only passed to stalled, with nil when it is over.
func (d *Disk) Watch(ctx context.Context, interval, patience time.Duration, stalled func(error)) error {
	tick := time.NewTicker(interval)
	defer tick.Stop()
	var (
		checked   = make(chan error, 1)
		checking  bool
		completed string
		alive     = time.Now()
		reported  bool
	)
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-checked:
			checking = false
			if err != nil {
				return err
			}
			continue
		case <-tick.C:
		}
		done, waiting := d.activity()
		progressed := !waiting || done != completed
		if progressed && !checking {
			completed = done
			alive = time.Now()
		}
		late := time.Since(alive) > patience
		if late && !reported {
			reported = true
			stalled(Stalled.errorf("the buffer disk at %s has stopped answering; backups wait for it. If this lasts, check its cable and power", d.dir))
		} else if !late && reported {
			reported = false
			stalled(nil)
		}
		if !checking {
			checking = true
			go func() { checked <- d.Check() }()
		}
	}
}

// activity returns the kernel's counts of finished reads and writes, and whether
// any are under way.
func (d *Disk) activity() (completed string, waiting bool) {
	data, _ := os.ReadFile(d.counters) // without it, a blocked Check is the only sign
	fields := strings.Fields(string(data))
	if len(fields) < 9 {
		return "", false
	}
	return fields[0] + " " + fields[4], fields[8] != "0"
}
