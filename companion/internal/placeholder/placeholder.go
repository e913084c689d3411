// Package placeholder recognises the files that OneDrive, iCloud and their like
// show in a folder while the content is only in the cloud. Reading one downloads it.
package placeholder

// Windows' file attributes.
const (
	directory          = 0x10
	reparsePoint       = 0x400
	offline            = 0x1000
	recallOnOpen       = 0x40000 // without reparsePoint, it only says that the file has extended attributes
	recallOnDataAccess = 0x400000
)

// OnWindows judges a file by its attributes. A folder is never a placeholder: one
// that is partly in the cloud may hold local files, and listing it fetches only names.
func OnWindows(attributes uint32) bool {
	has := func(bits uint32) bool { return attributes&bits == bits }
	if has(directory) {
		return false
	}
	return has(recallOnDataAccess) || has(offline) || has(recallOnOpen|reparsePoint)
}

// OnMacOS judges a file or folder by its st_flags.
func OnMacOS(flags uint32) bool {
	const dataless = 0x40000000 // SF_DATALESS
	return flags&dataless != 0
}
