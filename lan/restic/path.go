package restic

import (
	"net/url"
	"slices"
	"strings"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// shape is what a path leads to.
type shape uint8

const (
	nothing shape = iota
	root
	folder
	oneFile
)

// target is a parsed path. A folder's File has only a type.
type target struct {
	repository string
	shape      shape
	File
}

// parsePath refuses whatever tries to leave its folder, instead of tidying it
// up. No part of a path ever reaches the file system.
func parsePath(u *url.URL) (target, error) {
	parts := strings.Split(strings.TrimSuffix(strings.TrimPrefix(u.EscapedPath(), "/"), "/"), "/")
	for i, escaped := range parts {
		part, err := url.PathUnescape(escaped)
		if err != nil || part == "." || part == ".." || strings.ContainsAny(part, "/\\\x00") {
			return target{}, wire.Invalid.Errorf("a path may have no dot segments, and no slashes within a name")
		}
		parts[i] = part
	}
	t := target{repository: parts[0]}
	if len(parts) == 1 {
		t.shape = root
		return t, nil
	}
	t.Type = Type(parts[1])
	isFolder := slices.Contains([]Type{Data, Index, Keys, Locks, Snapshots}, t.Type)
	switch {
	case len(parts) == 2 && t.Type == Config:
		t.shape = oneFile
	case len(parts) == 2 && isFolder:
		t.shape = folder
	case len(parts) == 3 && isFolder:
		if hash, err := archive.ParseHash(parts[2]); err == nil {
			t.shape, t.Hash = oneFile, hash
		}
	}
	return t, nil
}
