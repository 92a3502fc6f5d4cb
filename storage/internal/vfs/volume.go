package vfs

// Volume describes a mounted filesystem.
type Volume struct {
	Traits
	// Type names the filesystem in messages.
	Type string
	// Drives hold its data, as far as they are known. Rotational is set if any has platters.
	Drives     Drives
	Rotational bool
	// Serial tells the filesystem from others across reboots, or is 0.
	Serial uint64
	// System is set for the filesystem that is mounted at "/".
	System bool
	// Origin is the filesystem's device and the opened directory's path within it, which a bind mount does not change. It may be "".
	Origin string
	// NameMax is the most bytes that one name may have.
	NameMax int
	// Backing are the folders whose files show in the opened directory, for a pool or an overlay.
	Backing []Backing
}

// Room is what a filesystem has left, and how it hands that out.
type Room struct {
	// Total leaves out what is reserved for root, as df's percentage does.
	Total, Free int64
	// Each file takes a multiple of BlockSize, and each directory at least FolderSize.
	BlockSize, FolderSize int64
	// FreeInodes means nothing unless CountsInodes is set.
	FreeInodes   int64
	CountsInodes bool
	// UsedInodes is 0 where the filesystem does not say.
	UsedInodes int64
	ReadOnly   bool
}

// SubvolumeKind says what a directory with a device of its own is to the disk around it.
type SubvolumeKind int

const (
	Foreign  SubvolumeKind = iota // another filesystem, or a mount of some folder
	Snapshot                      // a read-only subvolume or dataset
	Live                          // a subvolume or dataset that shares the disk's space
)

// Backing is a branch of a pool, or a layer of an overlay.
type Backing struct {
	Path     string
	Writable bool
}

// Traits is what is known of a type of filesystem. The zero value knows
// nothing, and so asks for the careful path everywhere.
type Traits struct {
	// BatchSync is set where SyncAll is durable and reports errors.
	BatchSync bool
	// InMemory is set where the page cache is the storage itself.
	InMemory bool
	// SeesWriters is set where every writer passes this kernel's leases.
	SeesWriters bool
	// Coherent is set where the kernel's caches never show a name or an attribute that is gone.
	Coherent bool
	// ExactNames is set where names are not folded, other than by case.
	ExactNames bool
	// ChangeTimes is set where every change to a file moves a ctime that is stored.
	ChangeTimes bool
	// LocalClock is set where timestamps come from this host's clock.
	LocalClock bool
	// StableInodes is set where a file keeps its inode number when it is renamed.
	StableInodes bool
	// SyncsDirectories is set where a directory's sync is known to reach the storage.
	SyncsDirectories bool
	// ReadsMedia is set where a read after Evict comes from the device.
	ReadsMedia bool
	// Pool is set where one name can stand for a file on each of several branches.
	Pool bool
	// CountsPacked is set where a file's allocated size is that of its compressed data.
	CountsPacked bool
	// HasSubvolumes is set where a directory with a device of its own can share the filesystem's space.
	HasSubvolumes bool
}

// Local returns the traits of a native Linux filesystem on a device of its own.
func Local() Traits {
	return Traits{
		BatchSync:        true,
		SeesWriters:      true,
		Coherent:         true,
		ExactNames:       true,
		ChangeTimes:      true,
		LocalClock:       true,
		StableInodes:     true,
		SyncsDirectories: true,
		ReadsMedia:       true,
	}
}
