package disk

import "golang.org/x/sys/windows"

func space(dir string) (free, total int64, err error) {
	// A network share is only accepted with a final backslash.
	path, err := windows.UTF16PtrFromString(dir + `\`)
	if err != nil {
		return 0, 0, err
	}
	var available, size uint64
	err = windows.GetDiskFreeSpaceEx(path, &available, &size, nil)
	return int64(available), int64(size), err
}
