package holder

import "github.com/porch-backup/porch/buffer"

// Place is the earlier name of Reservation.
//
// Deprecated: use Reservation.
type Place = Reservation

// Arrive makes the record of a block that has just been stored a live one.
//
// Deprecated: use buffer.Part.HoldLive.
func Arrive(k *buffer.Block) {
	if k.Life == buffer.Purged {
		k.Device = 0 // that copy is about to be deleted
	}
	k.Life = buffer.Live
}

// Rescue pins a block to the gateway's disk or, if it is missing, puts it at
// the head of the repairs.
//
// Deprecated: use buffer.Buffer.RescueBlocks.
func Rescue(k *buffer.Block) {
	if k.Held() {
		k.Rescued = true
	} else if k.Missing() {
		k.Spare = min(k.Spare, 0)
	}
}
