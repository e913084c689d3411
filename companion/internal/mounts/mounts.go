// Package mounts asks the system what is mounted on a folder.
package mounts

// Kind says whether a folder is the top of a mount.
type Kind uint8

// The kinds.
const (
	Unknown Kind = iota // the system does not say; compare device numbers
	None
	Disk  // a mount whose files would be missed, be it of a disk, a share or another folder
	Image // a program's image or a container's root, which come and go
)

// porchName is the name under which `porch mount` mounts.
const porchName = "porch"
