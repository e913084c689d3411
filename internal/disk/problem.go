package disk

import "fmt"

// State is the condition of the buffer disk, as status reports it.
type State string

// The states. In all but Ready the gateway waits.
const (
	Ready      State = "ready"
	Missing    State = "missing"    // none is chosen, or it is not mounted
	Unsuitable State = "unsuitable" // flash, RAM, read-only, the wrong file system
	Replaced   State = "replaced"   // a disk with no buffer, where there was one
	Different  State = "different"  // a disk with some other buffer
	Full       State = "full"
	Stalled    State = "stalled"
	Failing    State = "failing"
)

// Problem says why the disk cannot be used, and what to do.
type Problem struct {
	State   State
	Message string
}

func (p *Problem) Error() string { return p.Message }

func (s State) errorf(format string, args ...any) error {
	return &Problem{s, fmt.Sprintf(format, args...)}
}

func failing(dir string, err error) error {
	return Failing.errorf("the buffer disk at %s is failing (%v); check its cable and power, then its file system", dir, err)
}
