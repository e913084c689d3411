package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab/need"
)

// router stands in for OpenWrt's tools, and prints each call that would change something.
// A partition is a folder under $BLOCK_DEVICES, with what `block info` says of it in the file info.
const router = `
extra_command() { :; }
IPKG_INSTROOT=../openwrt/porch
. $IPKG_INSTROOT/etc/init.d/porch
BLOCK_DEVICES=$0/class FILE_SYSTEMS=$0/filesystems USB_LIST=$0/list PATH=$0/bin
mkdir "$0/class"
printf '\text4\n\tvfat\n' >"$0/filesystems"
plug() { # BUS PATH SECTORS INFO
	mkdir -p "$0/$1/$2" && ln -s "$0/$1/$2" "$0/class/" && echo "$3" >"$0/$1/$2/size" && echo "/dev/${2##*/}: $4" >"$0/$1/$2/info"
}
block() { if [ -n "$2" ]; then cat "$0/class/${2#/dev/}/info"; else cat "$0"/class/*/info; fi; }
complain() { echo "$*"; }
get_bool() { echo "${1:-$2}"; }
setting() { case $1 in buffer_dir) echo "$BUFFER" ;; enabled) echo "$ENABLED" ;; esac; }
keep_buffer_on() { echo "uses $1"; }
apply_settings() { exit 0; }
umount() { [ -z "$BUSY" ] && echo "unmounts $1"; }
`

// onRouter runs a script after router, with a mkfs.ext4 that only says what it was given.
func onRouter(t *testing.T, script string) string {
	t.Helper()
	dir := t.TempDir()
	bin := filepath.Join(dir, "bin")
	must(0, os.Mkdir(bin, 0o755))
	for tool := range strings.FieldsSeq("mkdir ln cat sed grep readlink find sort cut awk mv") {
		must(0, os.Symlink(need.Tool(t, tool), filepath.Join(bin, tool)))
	}
	must(0, os.Symlink(need.Tool(t, "echo"), filepath.Join(bin, "mkfs.ext4")))
	out, _ := exec.Command(need.Tool(t, "sh"), "-c", router+script, dir).CombinedOutput() // the output tells
	return strings.TrimSpace(string(out))
}

const (
	ext4Disk  = `plug usb1 sda 9000 ''; plug usb1 sda/sda1 8000 'UUID="e" TYPE="ext4"';`
	exFATDisk = `plug usb2 sdb 99000 'UUID="x" TYPE="exfat"';`
	fatDisk   = `plug usb3 sdc 7000 'UUID="f" MOUNT="/mnt/sdc" TYPE="vfat"';`
	// These are never listed: an inner disk, an empty card reader, and the disk that the router runs from.
	otherDisks = `plug ata1 sdd 999000 'TYPE="ext4"'; plug usb4 sde 0 '';
		plug usb5 sdf/sdf1 9000 'MOUNT="/overlay" TYPE="ext4"'; plug usb5 sdf/sdf2 999000 'TYPE="vfat"';`
)

func TestADiskThatWasPluggedInFirstIsUsedAtTheStart(t *testing.T) {
	for script, want := range map[string]string{
		ext4Disk:                          "uses /dev/sda1",
		ext4Disk + exFATDisk + otherDisks: "uses /dev/sda1",
		ext4Disk + exFATDisk + `echo exfat >>"$0/filesystems";`: "uses /dev/sdb",
		ext4Disk + "BUFFER=/mnt/other;":                         "",
		ext4Disk + "ENABLED=0;":                                 "",
		exFATDisk + fatDisk + otherDisks:                        "",
	} {
		if got := onRouter(t, script+"start_service"); got != want {
			t.Errorf("%s\ngives %q, want %q", script, got, want)
		}
	}
}

func TestTheServiceListsWhatItFound(t *testing.T) {
	got := onRouter(t, ext4Disk+exFATDisk+fatDisk+otherDisks+`plug usb6 sdg 5000 ''; (start_service >/dev/null); cat "$USB_LIST"`)
	if want := "sdb 99000 exfat no_driver x\nsda1 8000 ext4 usable e\nsdc 7000 vfat unsuitable f\nsdg 5000 none unsuitable"; got != want {
		t.Errorf("the list is\n%s\nwant\n%s", got, want)
	}
}

func TestOnlyTheConfirmedUnusablePartitionIsFormatted(t *testing.T) {
	const gone = "that disk is no longer plugged in; nothing was formatted"
	for call, want := range map[string]string{
		`format_partition 'sdb 99000 exfat no_driver x'`:        "-F -q -m 0 -L porch /dev/sdb",
		`format_partition 'sdc 7000 vfat unsuitable f'`:         "unmounts /dev/sdc\n-F -q -m 0 -L porch /dev/sdc",
		`BUSY=1; format_partition 'sdc 7000 vfat unsuitable f'`: "/dev/sdc is in use at /mnt/sdc, so it is not formatted",
		`format_partition 'sda1 8000 ext4 usable e'`:            "Porch can use /dev/sda1 as it is, so it is not formatted",
		`format_partition 'sdc 7000 vfat unsuitable swapped'`:   gone,
		`format_partition 'sdf2 999000 vfat unsuitable '`:       gone,
		`format_partition 'sda 9000 none unsuitable '`:          gone,
		`format_partition ''`:                                   gone,
	} {
		if got := onRouter(t, ext4Disk+exFATDisk+fatDisk+otherDisks+call); got != want {
			t.Errorf("%s gives %q, want %q", call, got, want)
		}
	}
}
