package vfs

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/moby/sys/mountinfo"
)

func TestBranchesKeepTheirSettings(t *testing.T) {
	got, err := parseBranches("/a=RW:/b=c=NC,4G:/d=RO,512:/e", 7)

	want := []Branch{
		{Path: "/a", Reserve: 7},
		{Path: "/b=c", NoCreate: true, Reserve: 4 << 30},
		{Path: "/d", ReadOnly: true, Reserve: 512},
		{Path: "/e", Reserve: 7},
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}

	for _, size := range []string{"", "G", "4GB", "-1", "9999999999T"} {
		if _, err := parseBranches("/a=RW,"+size, 0); err == nil {
			t.Errorf("the size %q was accepted", size)
		}
	}
}

func TestAMountThatIsListedAndMissingIsRefused(t *testing.T) {
	dir := t.TempDir()
	files := map[string]string{
		"fstab":       "# LABEL=x /mnt/comment ext4\nLABEL=a /mnt/a/ ext4 nofail 0 2\nLABEL=b\t/mnt/my\\040disk xfs\n/swap none swap\nLABEL=c /mnt/up ext4\n",
		"mnt-u.mount": "[Mount]\nWhat=/dev/sdu\nWhere = /mnt/u\n",
	}
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}

	mounted := map[string]bool{"/": true, "/mnt/up": true, "/mnt/a/deeper": true}
	listed := listedMounts(filepath.Join(dir, "fstab"), []string{dir}, mounted)

	for path, culprit := range map[string]string{
		"/mnt/a":          "fstab",
		"/mnt/a/data":     "fstab",
		"/mnt/my disk":    "fstab",
		"/mnt/u":          "mnt-u.mount",
		"/mnt/up/data":    "",
		"/mnt/a/deeper/x": "",
		"/mnt/comment":    "",
		"/mnt/ab":         "",
	} {
		err := checkListed(path, listed, mounted)
		if (err != nil) != (culprit != "") || (err != nil && !strings.Contains(err.Error(), culprit)) {
			t.Errorf("%s: got %v", path, err)
		}
	}
}

func TestOnlyLiveDatasetsOfTheSamePoolAreEntered(t *testing.T) {
	zfs := func(source, root, options string) *mountinfo.Info {
		return &mountinfo.Info{FSType: "zfs", Source: source, Root: root, Options: options}
	}

	for below, want := range map[*mountinfo.Info]SubvolumeKind{
		zfs("disk1/films", "/", "rw,noatime"):  Live,
		zfs("disk1/films@daily", "/", "ro"):    Snapshot,
		zfs("disk1/backup", "/", "ro,noatime"): Snapshot,
		zfs("disk10/films", "/", "rw"):         Foreign,
		zfs("disk1/films", "/2020", "rw"):      Foreign,
		zfs("disk1", "/", "rw"):                Foreign,
		{FSType: "nfs", Source: "disk1/films"}: Foreign,
		nil:                                    Foreign,
	} {
		if got := datasetKind(zfs("disk1", "/", "rw"), below); got != want {
			t.Errorf("%+v: got %v, want %v", below, got, want)
		}
	}

	if datasetKind(zfs("disk1", "/", "ro"), zfs("disk1/films", "/", "ro")) != Live {
		t.Error("a pool that is read-only as a whole could not be rescued")
	}
}
