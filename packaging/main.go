// Packaging builds everything that a release consists of, with Go alone. Run it
// from the top of the repository, or as "make packages".
//
// The same source, Go version and feed keys always give the same bytes.
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/installer"
	"github.com/porch-backup/porch/internal/version"
)

// release is one run's settings, and the checksums of what it has written.
type release struct {
	source  string // the top of the repository
	out     string
	version string
	date    time.Time
	key     feedKey
	apkKey  apkKey
	signer  string // the publisher's program that signs for Windows and macOS, if any
	build   func(program string, t target) ([]byte, error)

	sums map[string]string // by the file's name
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "packaging:", err)
		os.Exit(1)
	}
}

func run() error {
	r := release{source: "."}
	r.build = r.compile
	flag.StringVar(&r.out, "out", "dist", "the folder to write to")
	flag.StringVar(&r.version, "version", version.String(), "such as 1.2.0 or 1.2.0_rc1")
	epoch := flag.Int64("date", 0, "the time of every file, in seconds since 1970")
	keyFile := flag.String("key", ".feed-key", "the usign secret key for opkg; with .rsa added, the key for apk; each is made if it is missing")
	only := flag.String("only", "", "build just these OpenWrt architectures or archives (porch_linux_amd64), with commas between")
	flag.StringVar(&r.signer, "sign", "", "a program that signs, in place, each .exe and each Porch.app whose path it is given")
	flag.Parse()
	r.date = time.Unix(*epoch, 0).UTC()
	if !installer.VersionForm.MatchString(r.version) {
		return fmt.Errorf("apk would refuse the version %q; write it like 1.2.0 or 1.2.0_rc1", r.version)
	}
	var err error
	if r.key, err = loadOrMakeKey(*keyFile); err != nil {
		return err
	}
	if r.apkKey, err = loadOrMakeAPKKey(*keyFile + ".rsa"); err != nil {
		return err
	}
	return r.writeAll(strings.FieldsFunc(*only, func(c rune) bool { return c == ',' || c == ' ' }))
}

func (r *release) writeAll(only []string) error {
	unwanted := func(name string) bool { return len(only) > 0 && !slices.Contains(only, name) }
	for _, name := range only {
		if !slices.Contains(targetNames(), name) {
			return fmt.Errorf("there is no %q; choose from %s", name, strings.Join(targetNames(), ", "))
		}
	}
	if len(only) > 0 {
		r.keepEarlierSums()
	}
	for _, router := range routers {
		archs := slices.DeleteFunc(slices.Clone(router.archs), unwanted)
		if len(archs) == 0 {
			continue
		}
		if err := r.writeOpenWrt(router.target, archs); err != nil {
			return err
		}
	}
	for _, a := range archives {
		if !unwanted(a.name()) {
			if err := r.writeArchive(a); err != nil {
				return err
			}
		}
	}
	return errors.Join(
		r.writeUnlisted("openwrt/porch.pub", r.key.public()),
		r.writeUnlisted("openwrt/"+apkKeyName, r.apkKey.public()),
		r.writeUnlisted("SHA256SUMS", r.sumsFile()),
	)
}

// keepEarlierSums goes on listing what earlier runs have left in the folder.
func (r *release) keepEarlierSums() {
	list, _ := os.ReadFile(filepath.Join(r.out, "SHA256SUMS")) // the first run has none
	for line := range strings.Lines(string(list)) {
		sum, name, _ := strings.Cut(strings.TrimSpace(line), "  ")
		if info, err := os.Stat(filepath.Join(r.out, name)); err == nil && !info.IsDir() {
			r.noteSum(name, sum)
		}
	}
}

func (r *release) noteSum(name, sum string) {
	if r.sums == nil {
		r.sums = map[string]string{}
	}
	r.sums[name] = sum
}

func (r *release) sumsFile() (list []byte) {
	for _, name := range slices.Sorted(maps.Keys(r.sums)) {
		list = fmt.Appendf(list, "%s  %s\n", r.sums[name], name)
	}
	return list
}

// write stores a file of the release, and notes it for SHA256SUMS.
func (r *release) write(name string, data []byte) error {
	err := r.writeUnlisted(name, data)
	r.noteSum(name, fmt.Sprintf("%x", sha256.Sum256(data)))
	return err
}

// writeUnlisted keeps a file out of SHA256SUMS. That leaves nothing there that
// depends on a key, so anyone can rebuild a release and compare the lists.
func (r *release) writeUnlisted(name string, data []byte) error {
	delete(r.sums, name)
	path := filepath.Join(r.out, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o644)
}
