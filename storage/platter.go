package storage

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/storage/internal/vfs"
)

// On a hard disk, a seek costs as much as reading a megabyte. This file orders
// and times the work to spare seeks. Nothing in it decides what is copied or deleted.

// Rotation says whether a disk has spinning platters.
type Rotation uint8

// Virtual disks and USB bridges often answer wrongly when they are asked.
const (
	AskDevice Rotation = iota
	Rotates
	SolidState
)

// RotationOf takes a setting that may be missing.
func RotationOf(rotates *bool) Rotation {
	switch {
	case rotates == nil:
		return AskDevice
	case *rotates:
		return Rotates
	}
	return SolidState
}

// Rotational reports whether the disk has spinning platters.
func (d *Disk) Rotational() bool {
	if d.config.Rotation == AskDevice {
		return d.volume.Rotational
	}
	return d.config.Rotation == Rotates
}

// FollowsPlatter reports whether the disk rotates, and its inode numbers say where things lie. Those of a pool are hashes.
func (d *Disk) FollowsPlatter() bool { return d.Rotational() && d.volume.StableInodes }

// Activity is what a disk's drives have done, for any program.
type Activity = vfs.Activity

// Drives names the drives under the disk, and returns a function that reads their counters. The name is "" if none is known.
func (d *Disk) Drives() (name string, activity func() (Activity, error)) {
	return strings.Join(d.volume.Drives, " "), d.volume.Drives.Activity
}

// maxSorted bounds the names of one directory that are held in order to sort them.
const maxSorted = 1 << 18

// listByInode lists a directory in the order of its inodes, which is their order on the platter.
func listByInode(dir vfs.File, each func(name string) error) error {
	type listed struct {
		name  string
		inode uint64
	}
	var held []listed

	flush := func() error {
		sorted := held
		held = nil

		slices.SortFunc(sorted, func(a, b listed) int { return cmp.Compare(a.inode, b.inode) })
		for _, one := range sorted {
			if err := each(one.name); err != nil {
				return err
			}
		}
		return nil
	}

	err := dir.ListInodes(func(name string, inode uint64) error {
		held = append(held, listed{name, inode})
		if len(held) < maxSorted {
			return nil
		}
		return flush()
	})

	// What was listed before an error still counts.
	return cmp.Or(flush(), err)
}

// Files in the page cache need no seek. After cachedStreak of them, only one in cachedSample is opened, until that is not cached.
const cachedStreak, cachedSample = 64, 16

// inCache is the position of such a file.
const inCache = 1

// position returns where a file's data begins, or 0 if that cannot be told.
func (s *scanner) position(dir vfs.File, base string, size int64) uint64 {
	if s.noPositions {
		return 0
	}

	s.cached++
	if s.cached > cachedStreak && s.cached%cachedSample != 0 {
		return inCache
	}

	file, err := dir.Open(base, vfs.Read, 0)
	if err != nil {
		return 0
	}
	defer release(file)

	if !file.Cached(0, size) {
		s.cached = 0
	}
	if s.cached > cachedStreak {
		return inCache
	}

	position, err := file.Position()
	s.noPositions = errors.Is(err, syscall.ENOTSUP) || errors.Is(err, syscall.ENOTTY)
	return position
}

// deletionOrder returns the indexes of the claims. On a hard disk they follow the inodes, which a delete writes to.
func (d *Disk) deletionOrder(claims []Claim) []int {
	order := make([]int, len(claims))
	for i := range order {
		order[i] = i
	}

	if d.FollowsPlatter() {
		slices.SortStableFunc(order, func(a, b int) int {
			return cmp.Compare(claims[a].Proof.Version.inode(), claims[b].Proof.Version.inode())
		})
	}
	return order
}

// syncTogether lets directories share one commit of the journal. One after another, each
// would cost a commit of its own for as long as a transfer is writing to the disk.
func syncTogether(dirs []vfs.File) error {
	var group errgroup.Group
	group.SetLimit(fewSyncs)
	for _, dir := range dirs {
		group.Go(func() error { return dir.Sync() })
	}
	return group.Wait()
}

// largestAllocated is the size beyond which ext4's gaps are a small part of a file.
const largestAllocated = 32 << 20

func isWorthAllocating(size int64) bool { return size >= chunkSize && size <= largestAllocated }

// allocate asks for a file's blocks at once. Otherwise ext4 rounds its place up to a power of two,
// and the head has to pass over the gaps. If this fails, the writes find out whether there is room.
func (b *batch) allocate(in *inbound) {
	helps := b.disk.volume.Type == "ext4" && b.disk.Rotational()
	if !helps || in.Fault != nil || in.file == nil || in.Ranged || !in.header.Dense {
		return
	}

	size := in.header.Size
	if isWorthAllocating(size) && b.spend(size) == nil {
		in.allocated = in.file.Allocate(0, size) == nil
	}
}

// maxReadAhead bounds the bytes that [Disk.ReadAhead] brings into the page cache.
const maxReadAhead = 64 << 20

// ReadAhead reads the start of some pieces into the page cache, for as long as wanted
// is true. So a hard disk streams on while the receiver of the pieces before them syncs.
func (d *Disk) ReadAhead(ctx context.Context, pieces []Piece, options Options, wanted func() bool) {
	if checkPieces(pieces) != nil {
		return
	}

	w := d.walkWith(&options)
	defer w.close()

	left := int64(maxReadAhead)
	goOn := func(read int) bool {
		left -= int64(read)
		return left > 0 && ctx.Err() == nil && !d.failing.Load() && wanted()
	}

	for i := 0; i < len(pieces) && goOn(0); i++ {
		if pieces[i].Kind == File {
			d.noteReadError(w.readAhead(&pieces[i], goOn))
		}
	}
}

// readAhead takes no lease, and keeps nothing of what it reads.
func (w *walker) readAhead(piece *Piece, goOn func(read int) bool) error {
	file, err := w.open(piece.Names[0], vfs.Read)
	if err != nil {
		return err
	}
	defer release(file)

	buffer := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(buffer)

	for offset := piece.Offset; !piece.Ranged || offset < piece.Offset+piece.Length; offset += chunkSize {
		n, err := file.ReadAt(buffer[:], offset)
		if err != nil || !goOn(n) || n < chunkSize {
			return err
		}
	}
	return nil
}

// noteReadError spares a dying disk the reads that no transfer needs.
func (d *Disk) noteReadError(err error) {
	if err != nil && causeOf(err) == Damaged {
		d.failing.Store(true)
	}
}
