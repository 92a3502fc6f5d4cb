package vfs

import (
	"reflect"
	"slices"
	"strings"
	"testing"
)

// trusted names the traits that are set.
func trusted(traits Traits) (names []string) {
	for field, value := range reflect.ValueOf(traits).Fields() {
		if value.Bool() {
			names = append(names, field.Name)
		}
	}
	slices.Sort(names)
	return names
}

func TestTraits(t *testing.T) {
	const native = "ChangeTimes Coherent LocalClock SeesWriters StableInodes SyncsDirectories"

	for filesystems, list := range map[string]string{
		"ext2 ext3 ext4 xfs f2fs":     native + " ExactNames ReadsMedia BatchSync",
		"btrfs":                       native + " ExactNames ReadsMedia BatchSync HasSubvolumes",
		"tmpfs ramfs rootfs devtmpfs": native + " ExactNames ReadsMedia BatchSync InMemory",
		"bcachefs jfs":                native + " ExactNames ReadsMedia",
		"zfs":                         native + " HasSubvolumes CountsPacked",
		"vfat msdos exfat ntfs3":      "Coherent LocalClock ReadsMedia SeesWriters SyncsDirectories",
		"fuseblk":                     "SeesWriters",
		"overlay":                     "LocalClock ReadsMedia SeesWriters SyncsDirectories",
		"nfs nfs4 ceph":               "ChangeTimes StableInodes SyncsDirectories",

		"fuse.mergerfs fuse.shfs fuse.mhddfs fuse.unionfs fuse.unionfs-fuse": "Pool",
	} {
		want := slices.Sorted(strings.FieldsSeq(list))
		for filesystem := range strings.FieldsSeq(filesystems) {
			if got := trusted(traitsOf(filesystem)); !slices.Equal(got, want) {
				t.Errorf("%s has %v, want %v", filesystem, got, want)
			}
		}
	}
}

func TestUnknownFilesystemsAreTrustedForNothing(t *testing.T) {
	for _, filesystem := range []string{"", "an unknown filesystem", "cifs", "smb3", "9p", "virtiofs", "fuse", "fuse.sshfs", "fuse.ext4", "ext5"} {
		if got := trusted(traitsOf(filesystem)); len(got) > 0 {
			t.Errorf("%q has %v", filesystem, got)
		}
	}
}
