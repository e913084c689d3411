package buffer

// Use is why a file is on the gateway's disk. Each use is a pool of the buffer.
type Use uint8

// The uses. Their numbers are stored.
const (
	// Absent means that there is no file.
	Absent Use = iota
	// Outgoing archives have blocks still to send, and may be the only copy.
	Outgoing
	// Pinned archives are metadata, kept so that a backup never waits for the WAN.
	Pinned
	// Incoming blocks are on their way to a device.
	Incoming
	// Serving blocks came back from a device, for a home that asked for them.
	Serving
	// Gathering is the working room of a restore or a repair.
	Gathering
	// Cached files exist elsewhere too, and go when room is needed.
	Cached
	// Kept blocks stay on the gateway's disk, as no device takes them. They
	// count against the offer, not against the buffer.
	Kept
	useCount
)

// Limits are what a buffer's size allows its archives.
type Limits struct {
	// Archive is the size to aim at. Many fit, so sending overlaps with intake.
	Archive int64
	// MaxArchive is the most that any pool can always take when it is empty.
	MaxArchive int64
}

// space is the arithmetic of the bound.
//
// Each kind of traffic has a floor that the others cannot take, so that two
// full gateways cannot block each other. The floors of any three add up to a
// quarter of the buffer or to the largest archive, and an empty pool may borrow
// them, so each can always take one item of any size.
type space struct {
	size    int64
	floor   [useCount]int64
	used    [useCount]int64 // files and reservations
	pending int64           // reservations alone
	waiting [useCount]int   // callers that wait for room
}

func newSpace(size int64) space {
	s := space{size: size}
	s.floor[Outgoing] = size / 8
	s.floor[Incoming] = size / 8
	s.floor[Serving] = min(size/16, 512<<20)
	s.floor[Gathering] = min(size/16, 512<<20)
	return s
}

func (s *space) limits() Limits {
	return Limits{Archive: min(max(s.size/32, 256<<10), 32<<20), MaxArchive: min(s.size/4-16<<10, 256<<20)}
}

// onDisk rounds a file up to what a file system spends on it.
func onDisk(size int64) int64 { return (size + 4095) &^ 4095 }

// total returns what counts against the buffer's size.
func (s *space) total() (sum int64) {
	for use := Outgoing; use <= Cached; use++ {
		sum += s.used[use]
	}
	return sum
}

// admits reports whether a pool may grow by size, if the cache gives way.
func (s *space) admits(use Use, size int64) bool {
	if use == Kept {
		return true
	}
	claimed := size
	for other := Outgoing; other < Cached; other++ {
		if other == use || s.used[use] == 0 {
			claimed += s.used[other]
		} else {
			claimed += max(s.used[other], s.floor[other])
		}
	}
	return claimed <= s.size
}

// admitsOverFloors is admits for a pool that may take the others' floors.
func (s *space) admitsOverFloors(size int64) bool { return s.total()-s.used[Cached]+size <= s.size }

// canPin leaves three quarters of the buffer to the traffic.
func (s *space) canPin(size int64) bool { return s.used[Pinned]+size <= s.size/4 }
