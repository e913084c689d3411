package main

import (
	"archive/zip"
	"bytes"
	"debug/macho"
	"debug/pe"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab/need"
)

// miniature is a release of a repository whose programs do nothing. It goes
// through the real compiler and linker, in a fraction of the time.
func miniature(t *testing.T) *release {
	need.Time(t)
	r := &release{source: t.TempDir(), out: t.TempDir(), version: "1.2.0", date: time.Unix(1e9, 0)}
	r.build = r.compile
	const program = "package main\n\nfunc main() {}\n"
	files := map[string]string{"go.mod": "module " + module + "\n", "LICENSE": "", "cmd/porch/main.go": program, "cmd/porchw/main.go": program,
		"packaging/windows/main.go": program, "packaging/icon.png": ""}
	for name, text := range files {
		path := filepath.Join(r.source, name)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(text), 0o600) != nil {
			t.Fatal("cannot write", path)
		}
	}
	return r
}

func TestTheMacProgramHasAUUIDAndIsStillReproducible(t *testing.T) {
	const loadUUID = 0x1b // LC_UUID
	mac := target{"darwin", "arm64", ""}
	program := must(miniature(t).compile("porch", mac))
	file := must(macho.NewFile(bytes.NewReader(program)))
	var uuid []byte
	for _, load := range file.Loads {
		if raw := load.Raw(); file.ByteOrder.Uint32(raw) == loadUUID {
			uuid = raw[8:]
		}
	}
	if len(uuid) != 16 || bytes.Equal(uuid, make([]byte, 16)) {
		t.Errorf("LC_UUID is %x, so macOS would refuse the program", uuid)
	}
	if !bytes.Equal(program, must(miniature(t).compile("porch", mac))) {
		t.Error("the same source in another folder gives another program")
	}
}

func TestTheWindowsArchiveHasAConsoleAndAWindowlessProgram(t *testing.T) {
	r := miniature(t)
	if err := r.writeArchive(archive{"porch", target{"windows", "amd64", ""}}); err != nil {
		t.Fatal(err)
	}
	const folder = "porch_1.2.0_windows_amd64"
	files := must(zip.OpenReader(filepath.Join(r.out, folder+".zip")))
	defer files.Close()
	for name, want := range map[string]uint16{"porch.exe": pe.IMAGE_SUBSYSTEM_WINDOWS_CUI, "porchw.exe": pe.IMAGE_SUBSYSTEM_WINDOWS_GUI} {
		program := must(pe.NewFile(bytes.NewReader(must(fs.ReadFile(files, folder+"/"+name)))))
		if got := program.OptionalHeader.(*pe.OptionalHeader64).Subsystem; got != want {
			t.Errorf("%s is for subsystem %d, want %d", name, got, want)
		}
	}
}
