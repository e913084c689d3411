package buffer

import (
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
)

// The index's tables. A table's letter is the first byte of its keys, so it is stored,
// and no two may share one. The buffer's own are small letters.
const (
	metaTable       kv.Table[meta]            = 'm' // one record
	archiveTable    kv.Table[Archive]         = 'a' // by vault and name
	archiveIDTable  kv.Table[[]byte]          = 'i' // an archive's key, by its id
	descriptorTable kv.Table[[]byte]          = 'd' // the header of slot 0, while the archive is outgoing
	blockTable      kv.Table[Block]           = 'b' // by id
	newsTable       kv.Table[block.ArchiveID] = 'n' // by shelf and the number of the change
	listTable       kv.Table[struct{}]        = 'l' // keys only: the list, the order, and the record's own key
)

// Packages above the buffer keep these tables in the same index, through Index:
//
//	'D'  agent/offload           when each holding device last called
//	'F'  agent/repair            how far the other holders' news has been read
//	'G'  agent/internal/phones   the boxes that each computer has unlocked
//	'K'  agent/repos             restic's locks
//	'L'  agent/disperse          how far the news of each home with blocks has been read, and its audits
//	'N'  agent/internal/phones   the archives of each box's packs
//	'P'  agent/depot             whether the depot was ever used
//	'Q'  agent/internal/catalog  the groups whose archives are still being learnt
//	'R'  agent/repair            when a shelf's owner was first seen to be out of the circle
//	'S'  agent/upkeep            how far the scrub has come
//	'T'  agent/internal/phones   each box's files and folders
//	'U'  agent/internal/phones   which of a box's logs those were made from
//	'V'  agent/internal/offsite  when each vault's restore was last proved
//	'W'  agent/internal/offsite  when each vault's backup last found nothing changed
//	'Z'  agent/sizing            the history from which the buffer is sized
