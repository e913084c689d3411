package exclude

import "slices"

// A disk may have been used by any system, so these apply on all.
var junkEverywhere = []string{
	".Trash-[0-9]*/", ".Trashes/", "$RECYCLE.BIN/", "$Recycle.Bin/", "System Volume Information/",
	".Spotlight-V100/", ".fseventsd/", ".TemporaryItems/",
	"Thumbs.db", "~$*.doc*", "~$*.xls*", "~$*.ppt*", ".~lock.*#", "*.crdownload",
}

var junkBySystem = map[string][]string{
	"linux": {
		"~/.cache/", "~/.thumbnails/", "~/.local/share/Trash/", "~/.gvfs/",
		"~/.var/app/*/cache/", "~/snap/*/*/.cache/", "~/.npm/_cacache/",
	},
	"darwin": {
		"~/.Trash/", "~/.cache/", "~/Library/Caches/", "~/Library/Logs/", "~/Library/Saved Application State/",
		"~/Library/Containers/*/Data/Library/Caches/", "~/Library/Developer/Xcode/DerivedData/", "~/.npm/_cacache/",
	},
	"windows": {
		"/pagefile.sys", "/hiberfil.sys", "/swapfile.sys", "~/AppData/Local/Temp/", "~/AppData/Local/CrashDumps/",
		"~/AppData/Local/Microsoft/Windows/INetCache/", "~/AppData/Local/Microsoft/Windows/WebCache/",
		"~/AppData/Local/Microsoft/Windows/Explorer/*cache*.db", "~/AppData/Local/Packages/*/TempState/",
		"~/AppData/Local/**/Cache/", "~/AppData/Local/**/Code Cache/", "~/AppData/Local/**/GPUCache/",
		"~/AppData/Local/Mozilla/Firefox/Profiles/*/cache2/",
	},
}

// Defaults returns the patterns for the caches, temporary files and trash of a
// system, which is named as in runtime.GOOS.
func Defaults(system string) []string { return slices.Concat(junkEverywhere, junkBySystem[system]) }

// AddDefaults puts a system's Defaults before all other patterns, so that those
// can take exceptions.
func (r *Rules) AddDefaults(system string) error {
	var defaults []pattern
	for _, text := range Defaults(system) {
		p, err := compile(text)
		if err != nil {
			return err
		}
		defaults = append(defaults, p)
	}
	r.patterns = append(defaults, r.patterns...)
	return nil
}
