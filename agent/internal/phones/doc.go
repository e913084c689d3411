// Package phones is the gateway's side of the phones' boxes: it takes files in by WebDAV,
// encrypts them as they pass, and turns them into archives. Package phonebox has the format.
//
// # Flow
//
// A Port outlasts the data disk. It listens while some phone has a credential, and hands each
// request to the Boxes of the moment. Boxes.Run finds the boxes among the vaults, and runs
// box.run for each, which loads it and flushes it once it is idle.
//
// An upload takes these steps, and is acknowledged after the last:
//
//  1. It appends to an open pack, which no other upload writes meanwhile, and syncs that.
//  2. It appends its record to the box's journal, and syncs that.
//  3. It applies the record to the index, which is what listings read.
//
// A full pack is recorded in the journal, and then becomes an archive. A flush does that to
// every pack with an acknowledged file, and only then turns the journal into a log archive.
// So the journal names every file whose pack is still open.
//
// # After a crash or a disk error
//
// The packs and the journal are spools of the buffer. Nothing is appended to one that was
// found at a start, or that has had an error, since it may show bytes that never reached the
// disk. box.salvage copies what the journal vouches for into new archives, and box.replay then
// brings the index up to date with the logs, or makes it anew.
//
// # Lock order
//
// Boxes.adding, Boxes.porting, box.gate, box.mu, then the buffer's locks. Port.mu follows
// Boxes.porting. Boxes.mu and box.seenMu are held around memory only. A listing waits for no change.
package phones
