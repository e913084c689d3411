package phonebox

import (
	"bytes"
	"strings"
)

// FolderID names a folder within one Tree. It is not stored in any archive.
type FolderID uint64

// Top is the folder that has all others.
const Top FolderID = 1

// Entry is a file or a folder. Of File, a folder has only Modified.
type Entry struct {
	// Folder is 0 for a file.
	Folder FolderID `cbor:"1,keyasint,omitempty"`
	File   File     `cbor:"2,keyasint"`
}

// IsFolder reports whether the entry is a folder.
func (e Entry) IsFolder() bool { return e.Folder != 0 }

// Getter is the reading side of a Tree.
type Getter interface {
	Get(in FolderID, name string) (e Entry, found bool, err error)
}

// Tree is where records are replayed: the gateway's index, or a computer's memory.
type Tree interface {
	Getter
	Set(in FolderID, name string, e Entry) error
	// Delete leaves a folder's entries alone. Nothing leads to them any more.
	Delete(in FolderID, name string) error
	NewFolderID() FolderID
}

// PathOf joins names.
func PathOf(names []string) Path { return Path(strings.Join(names, "/")) }

// Names reverses PathOf.
func (p Path) Names() []string {
	if len(p) == 0 {
		return nil
	}
	return strings.Split(string(p), "/")
}

// Within reports whether p is folder, or lies below it.
func (p Path) Within(folder Path) bool {
	rest, ok := bytes.CutPrefix(p, folder)
	if !ok {
		return false
	}
	return len(folder) == 0 || len(rest) == 0 || rest[0] == '/'
}

// Find returns the entry at a path.
func Find(t Getter, names []string) (e Entry, found bool, err error) {
	e = Entry{Folder: Top}
	for _, name := range names {
		if !e.IsFolder() {
			return Entry{}, false, nil
		}
		if e, found, err = t.Get(e.Folder, name); !found {
			return Entry{}, false, err
		}
	}
	return e, true, nil
}

// Apply makes a record's change to the tree. It takes any record in any state, since an
// earlier log may be lost: missing folders are made, and a missing source is passed over.
func Apply(t Tree, r Record) error {
	switch {
	case r.Put != nil:
		return place(t, r.Put.Path, Entry{File: r.Put.File}, r.Put.Arrived)
	case r.Folder != nil:
		_, err := makeFolders(t, r.Folder.Path.Names(), r.Folder.Modified)
		return err
	case r.Move != nil:
		if len(r.Move.To) == 0 || r.Move.To.Within(r.Move.From) {
			return nil
		}
		e, found, err := remove(t, r.Move.From)
		if !found || err != nil {
			return err
		}
		return place(t, r.Move.To, e, e.File.Modified)
	}
	_, _, err := remove(t, r.Hide)
	return err
}

func makeFolders(t Tree, names []string, modified int64) (FolderID, error) {
	in := Top
	for _, name := range names {
		e, _, err := t.Get(in, name)
		if err == nil && !e.IsFolder() {
			e = Entry{Folder: t.NewFolderID(), File: File{Modified: modified}}
			err = t.Set(in, name, e)
		}
		if err != nil {
			return 0, err
		}
		in = e.Folder
	}
	return in, nil
}

func place(t Tree, path Path, e Entry, foldersModified int64) error {
	names := path.Names()
	if len(names) == 0 {
		return nil
	}
	last := len(names) - 1
	in, err := makeFolders(t, names[:last], foldersModified)
	if err != nil {
		return err
	}
	return t.Set(in, names[last], e)
}

func remove(t Tree, path Path) (e Entry, found bool, err error) {
	names := path.Names()
	if len(names) == 0 {
		return e, false, nil
	}
	last := len(names) - 1
	parent, _, err := Find(t, names[:last])
	if !parent.IsFolder() {
		return e, false, err
	}
	if e, found, err = t.Get(parent.Folder, names[last]); !found {
		return e, false, err
	}
	return e, true, t.Delete(parent.Folder, names[last])
}
