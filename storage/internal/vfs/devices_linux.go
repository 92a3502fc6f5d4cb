package vfs

import (
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// findDrives fills in the drives that hold a filesystem, and whether they rotate.
func findDrives(v *Volume, info *Info) {
	v.Drives = drivesHolding(info)
	for _, folder := range v.Backing {
		v.Drives = v.Drives.with(drivesOfPath(folder.Path))
	}
	v.Rotational = v.Drives.rotate(drivesOfPath)
}

func drivesOfPath(path string) Drives {
	file, err := openAt(unix.AT_FDCWD, path, unix.O_PATH, 0)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }() // it was not written to

	info, err := file.Stat()
	if err != nil {
		return nil
	}
	if info.Type() == unix.S_IFBLK {
		return drivesUnder(deviceDirectory(info.Rdev))
	}
	return drivesHolding(&info)
}

// drivesHolding returns none for a file in memory, on ZFS or behind a server.
func drivesHolding(file *Info) (drives Drives) {
	if unix.Major(file.Device) != 0 {
		return drivesUnder(deviceDirectory(file.Device))
	}

	// Btrfs makes its device numbers up. Its mount names one device, and sysfs lists the others beside that.
	mount := mountByID(file.Mount)
	if mount == nil || mount.FSType != "btrfs" {
		return nil
	}
	source, err := filepath.EvalSymlinks(mount.Source)
	if err != nil {
		source = mount.Source // a container may lack the node
	}

	named, _ := filepath.Glob("/sys/fs/btrfs/*/devices/" + filepath.Base(source))
	for _, one := range named {
		all, _ := filepath.Glob(filepath.Dir(one) + "/*")
		for _, device := range all {
			drives = drives.with(drivesUnder(device))
		}
	}
	return drives
}

func deviceDirectory(number uint64) string {
	return fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(number), unix.Minor(number))
}
