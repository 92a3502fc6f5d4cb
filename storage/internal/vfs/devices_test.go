package vfs

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// sysfs lays out block devices as the kernel does. A value that starts with ".." makes a symlink.
func sysfs(t *testing.T, files map[string]string) string {
	root, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}

	for name, value := range files {
		path := filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}

		if strings.HasPrefix(value, "..") {
			err = os.Symlink(value, path)
		} else {
			err = os.WriteFile(path, []byte(value+"\n"), 0o644)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return root
}

func TestDrivesAreFoundThroughEveryLayer(t *testing.T) {
	root := sysfs(t, map[string]string{
		"sda/queue/rotational": "1", "sda/sda1/partition": "1", "sda/stat": "10 0 0 0 20 0 0 0 1 0 0",
		"sdb/queue/rotational": "0", "sdb/sdb1/partition": "1", "sdb/sdb2/partition": "2", "sdb/stat": "1 0 0 0 2 0 0 0 0 0 0",
		"md0/queue/rotational": "0", "md0/slaves/sda1": "../../sda/sda1", "md0/slaves/sdb1": "../../sdb/sdb1",
		"dm-0/queue/rotational": "0", "dm-0/slaves/md0": "../../md0",
		"dm-1/queue/rotational": "1", "dm-1/slaves/sdb1": "../../sdb/sdb1", "dm-1/slaves/sdb2": "../../sdb/sdb2",
		"loop0/queue/rotational": "0", "loop0/loop/backing_file": "dm-0",
		"loop1/queue/rotational": "0", "loop1/loop/backing_file": "loop1",
	})
	under := func(device string) Drives { return drivesUnder(filepath.Join(root, device)) }

	for device, c := range map[string]struct {
		drives  []string
		rotates bool
	}{
		"sda/sda1": {[]string{"sda"}, true},
		"sdb/sdb1": {[]string{"sdb"}, false},
		"dm-0":     {[]string{"sda", "sdb"}, true},
		"dm-1":     {[]string{"sdb"}, false},
		"loop0":    {[]string{"loop0"}, true},
		"loop1":    {[]string{"loop1"}, false},
		"unknown":  {nil, false},
	} {
		drives := under(device)

		isNamed := func(path, name string) bool { return filepath.Base(path) == name }
		if !slices.EqualFunc(drives, c.drives, isNamed) || drives.rotate(under) != c.rotates {
			t.Errorf("%s lies on %q, and rotates: %v", device, drives, drives.rotate(under))
		}
	}

	got, err := under("dm-0").Activity()
	if want := (Activity{Reads: 11, Writes: 22, Pending: 1}); got != want || err != nil {
		t.Errorf("got %+v, %v", got, err)
	}
}
