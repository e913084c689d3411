package ownership

import "io/fs"

// On Windows a new file inherits the access rules of its folder, whoever makes it.

func ownerOf(fs.FileInfo) owner { return owner{} }

func hasOtherNames(fs.FileInfo) bool { return false }
