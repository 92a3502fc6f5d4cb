package vfs

// traitsOf is the table of what is known of each filesystem, by the type that
// the kernel's list of mounts gives. docs/safety.md shows it to operators.
func traitsOf(filesystem string) Traits {
	switch filesystem {
	case "ext2", "ext3", "ext4", "xfs", "f2fs":
		return Local()

	case "btrfs":
		traits := Local()
		traits.HasSubvolumes = true
		return traits

	case "tmpfs", "ramfs", "rootfs", "devtmpfs":
		traits := Local()
		traits.InMemory = true
		return traits

	case "bcachefs", "jfs":
		traits := Local()
		traits.BatchSync = false
		return traits

	case "zfs":
		traits := Local()
		traits.BatchSync = false  // its syncfs has reported success on a suspended pool
		traits.ExactNames = false // a dataset may normalise accents
		traits.ReadsMedia = false // dropping pages leaves its own cache, the ARC
		traits.CountsPacked = true
		traits.HasSubvolumes = true
		return traits

	case "vfat", "msdos", "exfat", "ntfs3":
		// FAT keeps no ctime, and none of these has inodes in the sense of Linux.
		return Traits{SeesWriters: true, Coherent: true, LocalClock: true, SyncsDirectories: true, ReadsMedia: true}

	case "fuseblk":
		// The server has the device to itself, so nobody writes behind it.
		return Traits{SeesWriters: true}

	case "overlay":
		// Layers can change behind its caches, and the first rename copies a file to the upper one.
		// Its syncfs can miss the upper layer's write errors.
		return Traits{SeesWriters: true, LocalClock: true, SyncsDirectories: true, ReadsMedia: true}

	case "nfs", "nfs4", "ceph":
		return Traits{ChangeTimes: true, StableInodes: true, SyncsDirectories: true}

	case "fuse.mergerfs", "fuse.shfs", "fuse.mhddfs", "fuse.unionfs", "fuse.unionfs-fuse":
		return Traits{Pool: true}
	}

	// Among these are SMB, 9p, virtiofs and every other FUSE server.
	return Traits{}
}
