package storage

import "github.com/drover/drover/storage/internal/vfs"

// Room is what a disk's filesystem has left, and how it hands that out.
type Room = vfs.Room

// Room measures the disk's filesystem.
func (d *Disk) Room() (Room, error) {
	room, err := d.root.Room()
	room.ReadOnly = room.ReadOnly || d.config.ReadOnly
	return room, err
}

// Usage returns the size of the disk's filesystem and the bytes free on it.
func (d *Disk) Usage() (total, free int64, err error) {
	room, err := d.Room()
	return room.Total, room.Free, err
}

// ReadOnly reports whether the disk is known to take no writes.
func (d *Disk) ReadOnly() bool {
	room, _ := d.Room() // a disk that cannot say fails its next write
	return room.ReadOnly
}

const (
	// maxAllowance is the most that a batch writes between two looks at the free space.
	maxAllowance = 8 << 20
	// allowanceShare keeps up to that many batches at once from overdrawing together.
	allowanceShare = 16
)

var errKeepFree = &Fault{Code: Failed, Cause: Full, Reason: "the destination is down to the space that must stay free"}

// spend fails if writing more would take space that must stay free. Other programs write too, so the filesystem is asked.
func (b *batch) spend(bytes int64) error {
	if b.options.KeepFree == 0 && b.disk.config.Reserve == 0 {
		return nil
	}

	b.allowance -= bytes + b.blockSize
	if b.allowance >= 0 {
		return nil
	}

	room, err := b.disk.Room()
	if err != nil || room.Total == 0 {
		return err
	}

	spare := room.Free - bytes - b.floor(&room)
	if spare < 0 {
		return errKeepFree
	}
	b.allowance = min(spare/allowanceShare, maxAllowance)
	b.blockSize = room.BlockSize
	return nil
}

// floor is the bytes that must stay free. It gives way by a thousandth of the
// disk, since a plan that fills it to the limit cannot count all of its metadata.
func (b *batch) floor(room *Room) int64 {
	kept := max(int64(b.options.KeepFree*float64(room.Total)), b.disk.config.Reserve)
	return max(kept-room.Total/1000, 0)
}

// Settle has the filesystem give back the space of what was deleted, where that waits for a commit.
func (d *Disk) Settle() error {
	if !d.volume.HasSubvolumes || d.ReadOnly() {
		return nil
	}
	return d.root.SyncAll()
}
