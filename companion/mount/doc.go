// Package mount shows a vault's snapshots as a read-only file system.
package mount
