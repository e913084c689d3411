package disk

import (
	"encoding/json"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/smallfile"
)

const (
	markerName    = "porch-disk" // in the buffer
	recordName    = "disk"       // in the state folder
	markerVersion = 1
)

// marker ties a buffer to a gateway. One copy lies on the disk, and one with
// the gateway's keys, which also remembers the mount point.
type marker struct {
	Version int    `json:"version"`
	Gateway string `json:"gateway"`
	Buffer  string `json:"buffer"`
	Mount   string `json:"mount,omitempty"`
}

// readMarker returns a marker that matches nothing if the file is torn.
func readMarker(path string) (m marker, err error) {
	data, err := smallfile.Read(path, smallfile.Limit)
	if err != nil {
		return m, err
	}
	// A newer format may give the other fields other types.
	torn := json.Unmarshal(data, &m) != nil
	if m.Version > markerVersion {
		return m, Unsuitable.errorf("%s was written by a newer Porch; upgrade this one", path)
	} else if torn {
		return marker{}, nil
	}
	return m, nil
}

func (m marker) write(path string) error {
	m.Version = markerVersion
	data, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return atomicfile.Write(path, append(data, '\n'))
}
