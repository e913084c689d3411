package fsys

import (
	"errors"
	"os"
	"path/filepath"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/porch-backup/porch/companion/tree"
)

// flagsOf returns the flags that stand for a file's Windows attributes.
func flagsOf(attributes uint32) tree.Flags {
	flags := tree.AttributesKnown
	if attributes&windows.FILE_ATTRIBUTE_HIDDEN != 0 {
		flags |= tree.Hidden
	}
	if attributes&windows.FILE_ATTRIBUTE_SYSTEM != 0 {
		flags |= tree.System
	}
	return flags
}

// attributesFor returns a file's attributes with those that e records. An entry
// that does not know them clears none, or an old snapshot would expose AppData.
func attributesFor(e *tree.Entry, attributes uint32) uint32 {
	if e.Is(tree.AttributesKnown) {
		attributes &^= windows.FILE_ATTRIBUTE_HIDDEN | windows.FILE_ATTRIBUTE_SYSTEM
	}
	if e.Is(tree.Hidden) {
		attributes |= windows.FILE_ATTRIBUTE_HIDDEN
	}
	if e.Is(tree.System) {
		attributes |= windows.FILE_ATTRIBUTE_SYSTEM
	}
	return attributes
}

// isDriveRoot reports whether f is a folder such as D:\. Windows marks those as
// hidden and system, which would make their restored copies invisible.
func isDriveRoot(f *os.File) bool {
	path := filepath.Clean(f.Name())
	return filepath.IsAbs(path) && filepath.Dir(path) == path
}

// setAttributes gives an entry of d the hidden and system attributes of e.
func (d *Dir) setAttributes(name string, e *tree.Entry) error {
	if !e.Is(tree.AttributesKnown | tree.Hidden | tree.System) {
		return nil
	}
	handle, err := d.openForAttributes(name)
	if err != nil {
		return err
	}
	defer windows.CloseHandle(handle) //nolint:errcheck // nothing was written through it
	current, err := readBasicInfo(handle)
	if err != nil {
		return err
	}
	update := basicInfo{attributes: attributesFor(e, current.attributes)} // zero times stay as they are
	if update.attributes == current.attributes {
		return nil
	}
	update.attributes &^= windows.FILE_ATTRIBUTE_NORMAL
	if update.attributes == 0 {
		update.attributes = windows.FILE_ATTRIBUTE_NORMAL // zero would mean no change
	}
	return windows.SetFileInformationByHandle(handle, windows.FileBasicInfo, (*byte)(unsafe.Pointer(&update)), uint32(unsafe.Sizeof(update)))
}

// openForAttributes opens an entry of d itself, and never what it links to.
func (d *Dir) openForAttributes(name string) (windows.Handle, error) {
	if name == "." {
		name = "" // which is how NtCreateFile names the folder itself
	}
	ntName, err := windows.NewNTUnicodeString(name)
	if err != nil {
		return 0, err
	}
	object := windows.OBJECT_ATTRIBUTES{RootDirectory: windows.Handle(d.File.Fd()), ObjectName: ntName, Attributes: windows.OBJ_CASE_INSENSITIVE}
	object.Length = uint32(unsafe.Sizeof(object))
	const (
		access  = windows.FILE_READ_ATTRIBUTES | windows.FILE_WRITE_ATTRIBUTES | windows.SYNCHRONIZE
		share   = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
		options = windows.FILE_OPEN_REPARSE_POINT | windows.FILE_OPEN_FOR_BACKUP_INTENT | windows.FILE_SYNCHRONOUS_IO_NONALERT
	)
	var handle windows.Handle
	err = windows.NtCreateFile(&handle, access, &object, &windows.IO_STATUS_BLOCK{}, nil, 0, share, windows.FILE_OPEN, options, 0, 0)
	if status, ok := errors.AsType[windows.NTStatus](err); ok {
		err = status.Errno()
	}
	return handle, err
}

// basicInfo is FILE_BASIC_INFO, which Windows wants aligned for 64-bit numbers.
type basicInfo struct {
	_                [0]int64
	_, _, _, changed windows.Filetime
	attributes       uint32
	_                uint32
}

func readBasicInfo(handle windows.Handle) (info basicInfo, err error) {
	err = windows.GetFileInformationByHandleEx(handle, windows.FileBasicInfo, (*byte)(unsafe.Pointer(&info)), uint32(unsafe.Sizeof(info)))
	return info, err
}
