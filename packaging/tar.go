package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha1"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"time"
)

// file is an entry of an archive. A folder's name ends in a slash.
type file struct {
	name string
	mode int64
	data []byte
}

// readTree reads the files under dir. It derives their modes from names and
// contents, because those of a checkout depend on its umask and its system.
func readTree(dir string) (files []file, err error) {
	tree := os.DirFS(dir)
	err = fs.WalkDir(tree, ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		f := file{name: name, mode: 0o644}
		f.data, err = fs.ReadFile(tree, name)
		switch {
		case bytes.HasPrefix(f.data, []byte("#!")):
			f.mode = 0o755
		case isConfig(f):
			f.mode = 0o600
		}
		files = append(files, f)
		return err
	})
	return files, err
}

func isConfig(f file) bool { return path.Dir(f.name) == "etc/config" }

// withFolders sorts files and adds the folders above them.
func withFolders(files []file) []file {
	all := slices.Clone(files)
	for _, f := range files {
		for dir := path.Dir(strings.TrimSuffix(f.name, "/")); dir != "."; dir = path.Dir(dir) {
			all = append(all, file{name: dir + "/", mode: 0o755})
		}
	}
	slices.SortFunc(all, func(a, b file) int { return strings.Compare(a.name, b.name) })
	return slices.CompactFunc(all, func(a, b file) bool { return a.name == b.name })
}

// tarFormat is the kind of tar that a reader insists on.
type tarFormat int

const (
	plainTar   tarFormat = iota
	opkgTar              // names start with ./
	apkControl           // has no end marker, since the data follows
	apkData              // carries a checksum for each file
	imageLayer           // private folders belong to imageUser
)

func tarball(files []file, d tarFormat, date time.Time) ([]byte, error) {
	var b bytes.Buffer
	w := tar.NewWriter(&b)
	for _, f := range files {
		// Given a PAX header, opkg installs nothing and reports success.
		h := &tar.Header{
			Name: f.name, Mode: f.mode, Size: int64(len(f.data)), ModTime: date,
			Uname: "root", Gname: "root", Format: tar.FormatGNU,
		}
		if d == opkgTar {
			h.Name = "./" + h.Name
		}
		if d == imageLayer && f.mode == 0o700 {
			h.Uid, h.Gid = imageUser, imageUser
			h.Uname, h.Gname = "", ""
		}
		if d == apkData && !strings.HasSuffix(f.name, "/") {
			h.Format = tar.FormatPAX
			h.PAXRecords = map[string]string{"APK-TOOLS.checksum.SHA1": fmt.Sprintf("%x", sha1.Sum(f.data))}
		}
		if err := w.WriteHeader(h); err != nil {
			return nil, err
		}
		if _, err := w.Write(f.data); err != nil {
			return nil, err
		}
	}
	end := w.Close
	if d == apkControl {
		end = w.Flush
	}
	err := end()
	return b.Bytes(), err
}

func gzipped(data []byte) []byte {
	// Neither the level nor a write to memory can fail.
	var b bytes.Buffer
	w, _ := gzip.NewWriterLevel(&b, gzip.BestCompression)
	_, _ = w.Write(data)
	_ = w.Close()
	return b.Bytes()
}
