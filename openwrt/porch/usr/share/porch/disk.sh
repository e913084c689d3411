# shellcheck shell=dash
# The part of looking after the buffer disk that needs root. Only format_partition
# touches what is on a disk, beyond making one folder.

BLOCK_DEVICES=/sys/class/block
FILE_SYSTEMS=/proc/filesystems

# block_field DEVICE NAME prints the UUID, TYPE or MOUNT of a partition.
block_field() {
	block info "$1" | sed -n "s/.* $2=\"\([^\"]*\)\".*/\1/p"
}

# holds_system PARTITION succeeds if the router itself runs from the same disk.
holds_system() {
	local disk="${1%%[0-9]*}"
	block info | grep -qE "^/dev/${disk}[0-9]*:.* MOUNT=\"/(|rom|overlay|boot)\""
}

has_driver() {
	case $1 in
	ntfs) grep -qw ntfs3 "$FILE_SYSTEMS" || command -v ntfs-3g >/dev/null ;;
	*) grep -qw "$1" "$FILE_SYSTEMS" || command -v "mount.$1" >/dev/null ;;
	esac
}

# verdict TYPE prints whether Porch can use such a file system here.
verdict() {
	case $1 in
	ext[234] | btrfs | f2fs | xfs | exfat | ntfs) if has_driver "$1"; then echo usable; else echo no_driver; fi ;;
	*) echo unsuitable ;;
	esac
}

# usb_partitions prints NAME SECTORS TYPE VERDICT UUID for each partition, or disk without
# any, on the USB disks that the router does not run from. The largest comes first.
usb_partitions() {
	local path name sectors type uuid
	for path in "$BLOCK_DEVICES"/sd*; do
		name=${path##*/}
		readlink -f "$path" | grep -q /usb || continue
		[ -z "$(find "$path/" -maxdepth 1 -name "${name}[0-9]*")" ] || continue
		sectors=$(cat "$path/size")
		# Less than a MiB is an empty card reader, or a partition that only lists others.
		[ "$sectors" -ge 2048 ] || continue
		holds_system "$name" && continue
		type=$(block_field "/dev/$name" TYPE)
		uuid=$(block_field "/dev/$name" UUID)
		# Without one, the number that Linux gives each plugging-in tells two like disks apart.
		[ -n "$uuid" ] || uuid=$(cat "$path/diskseq" "$path/../diskseq" 2>/dev/null)
		echo "$sectors $name $sectors ${type:-none} $(verdict "$type") $uuid"
	done | sort -rn | cut -d' ' -f2- # OpenWrt's sort ignores -k
}

largest_usb_partition() {
	usb_partitions | awk '$4 == "usable" { print "/dev/" $1; exit }'
}

# format_partition LINE erases the partition that usb_partitions describes with exactly
# that line. So a disk that was swapped after the person had confirmed is safe, and so
# is one that Porch can use, which may be all that is left after a fire.
format_partition() {
	local device="/dev/${1%% *}" listed target
	listed=$(usb_partitions | LINE=$1 awk '$0 == ENVIRON["LINE"] { print $4 }')
	case $listed in
	no_driver | unsuitable) ;;
	usable)
		complain "Porch can use $device as it is, so it is not formatted"
		return 1
		;;
	*)
		complain "that disk is no longer plugged in; nothing was formatted"
		return 1
		;;
	esac
	if ! command -v mkfs.ext4 >/dev/null; then
		complain "formatting needs the package e2fsprogs; install it under System > Software"
		return 1
	fi
	target=$(block_field "$device" MOUNT)
	if [ -n "$target" ] && ! umount "$device"; then
		complain "$device is in use at $target, so it is not formatted"
		return 1
	fi
	# One -F only spares the question. It still refuses a device that is in use.
	mkfs.ext4 -F -q -m 0 -L porch "$device" </dev/null >&2
}

# comes_back TARGET UUID succeeds if an entry that is in force mounts that partition there.
comes_back() {
	local entry
	for entry in $(uci -qX show fstab | sed -n "s|\.target='$1/\?'\$||p"); do
		[ "$(uci -q get "$entry.enabled")" = 0 ] && continue
		case $(uci -q get "$entry.uuid") in
		'' | "$2") return 0 ;;
		esac
	done
	return 1
}

# mount_for_good DEVICE prints where a partition is mounted. Unless the user has
# seen to that already, it mounts it there, now and at every boot and plug-in.
mount_for_good() {
	local uuid target
	uuid=$(block_field "$1" UUID)
	if [ -z "$uuid" ]; then
		complain "found no file system on $1; name a partition that 'block info' lists. If it held data, run fsck, since formatting erases it"
		return 1
	fi
	target=$(block_field "$1" MOUNT)
	if [ -n "$target" ] && comes_back "$target" "$uuid"; then
		echo "$target"
		return
	fi
	# Mounted by hand or by its device name, it would be elsewhere next time.
	target=${target:-/mnt/porch}
	# Without the global section that this writes, nothing is mounted on plug-in.
	[ -s /etc/config/fstab ] || block detect >/etc/config/fstab
	uci -q delete fstab.porch
	uci set fstab.porch=mount
	uci set "fstab.porch.uuid=$uuid"
	uci set "fstab.porch.target=$target"
	case $(block_field "$1" TYPE) in
	exfat | ntfs | vfat) uci set "fstab.porch.options=noatime,uid=$(id -u porch),gid=$(id -g porch)" ;;
	*) uci set fstab.porch.options=noatime ;;
	esac
	# A FUSE driver stays running, and must not keep the service's lock.
	# shellcheck disable=SC3023 # BusyBox has such descriptors.
	block mount >&2 1000>&-
	if [ "$(block_field "$1" MOUNT)" != "$target" ]; then
		uci revert fstab.porch
		complain "cannot mount $1 on $target; is kmod-fs-$(block_field "$1" TYPE) installed, and the old disk unplugged?"
		return 1
	fi
	uci commit fstab
	echo "$target"
}

# own DIR FILE makes a private folder for porchd, and takes back what a run as root
# or a restored backup left there. It writes nothing if nothing is wrong. A folder
# that holds other things but not FILE, or that everyone may write to, is someone
# else's: a setting that names a whole disk must not take its photos.
own() {
	[ -d "$1" ] || (umask 077 && mkdir "$1")
	if [ -n "$(find "$1/" -mindepth 1 -maxdepth 1 ! -name lost+found)" ]; then
		[ -e "$1/$2" ] && [ -z "$(find "$1/" -maxdepth 0 -perm -002)" ] || return 0
	fi
	[ -z "$(find "$1/" -maxdepth 2 ! -user porch 2>/dev/null)" ] || chown -hR porch:porch "$1/"
}

# prepare_buffer DIR makes the folder for porchd, but only on a mounted disk:
# on a bare mount point it would be in the router's flash.
prepare_buffer() {
	local parent
	parent=$(readlink -f "$(dirname "${1:-/}")") && [ -d "$parent" ] || return 0
	[ -d "$1" ] && parent=$1
	case $(df -P "$parent" | awk 'NR == 2 { print $1, $6 }') in
	*" /" | *" /rom" | *" /overlay" | /dev/mtd* | /dev/ubi*) ;;
	/dev/*) own "$1" porch-disk 2>/dev/null ;;
	esac
	return 0
}
