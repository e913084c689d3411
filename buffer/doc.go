// Package buffer keeps a gateway's archives and blocks on its disk, within a
// bounded size. They are plain, self-describing files; badger only indexes
// them, and Open rebuilds whatever it lacks.
//
// Errors that a device or peer should see carry a wire.Code.
//
// # Flow
//
// The package starts no goroutine. A file comes in by three steps:
//
//  1. Reserve promises Room, and evicts cached files to make it.
//  2. An archive is written to a Draft, and a block to a Part.
//  3. Draft.Admit or Part.HoldLive syncs the file, moves it into place, and then
//     writes its record.
//
// From then on only its record changes, through a method that names the change. Each
// such method ends in commitLocked, which writes the records and their lists in one
// transaction, updates the totals in memory, and fires Changed. The agent's loops wake
// on that, and find their work in a List or in the totals.
//
// # A full disk
//
// Backups and other homes' blocks stop at disk.Floor. Reading and deleting must go on
// below it, even with no byte free, so the buffer keeps a disk.Ballast. The index borrows
// from it for each write, and Reserve for each Need that is Essential.
//
// # Lock order
//
// Buffer.write, then the index's own locks, then Buffer.mu. Only write is held while
// the disk works, so the methods that take mu alone answer even if the disk has stalled.
// A Locked suffix means write, except on the methods that count or spend room, where
// it means mu.
package buffer
