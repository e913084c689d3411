package knownfolder

import "golang.org/x/sys/windows"

func locate(string) (folders []Folder) {
	for _, known := range []struct {
		name string
		id   *windows.KNOWNFOLDERID
	}{
		{"Desktop", windows.FOLDERID_Desktop},
		{"Documents", windows.FOLDERID_Documents},
		{"Downloads", windows.FOLDERID_Downloads},
		{"Music", windows.FOLDERID_Music},
		{"Pictures", windows.FOLDERID_Pictures},
		{"Videos", windows.FOLDERID_Videos},
	} {
		if path, err := windows.KnownFolderPath(known.id, windows.KF_FLAG_DONT_VERIFY); err == nil {
			folders = append(folders, Folder{known.name, path})
		}
	}
	return folders
}
