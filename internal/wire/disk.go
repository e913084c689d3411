package wire

import "errors"

// diskHeader marks an Unavailable answer whose cause is the gateway's data disk.
// A caller that does not know it sees an ordinary Unavailable, and waits.
const diskHeader = "Porch-Disk"

// DiskStarting is the state of a disk that is sound, but still being read.
const DiskStarting = "starting"

// NoDisk returns the refusal of a gateway that cannot use its disk. state is a
// disk.State, or DiskStarting.
func NoDisk(state, text string) error {
	return &refusal{code: Unavailable, text: text, disk: state}
}

// DiskState returns the state that NoDisk was given, at either end of a call, or ""
// for any other error. Another gateway may have sent any text.
func DiskState(err error) string {
	if r, ok := errors.AsType[*refusal](err); ok && r.code == Unavailable {
		return r.disk
	}
	return ""
}
