// Package mount shows a vault's snapshots as a read-only file system.
//
// The FUSE library calls the nodes from its own goroutines. A folder's listing
// loads on first use under node.mu, and an open file keeps its last chunk under
// handle.mu. The two are never held together.
package mount
