// Package storage scans, stages, verifies, commits and deletes the files of
// one disk.
//
// Its invariant is that every item always has a complete, durable copy under
// its real name. The order of a move follows from that: [Disk.Receive] stages
// the data, syncs, reads it back, rechecks the source, renames without
// replacing and syncs the directories. Only then may the caller record the new
// copy, [Disk.Vouch] for it and [Disk.Delete] the old one.
//
// Names are raw bytes, relative to the disk's root.
//
// # Receiving
//
// receive.go has [Disk.Receive] and its list of steps. They come in this order:
//
//  1. existing.go finds which names the disk holds already, and abilities.go whether it can place the rest.
//  2. fetch.go writes what the source (send.go) streams into staging, as long as room.go lets it, and meta.go gives that its metadata.
//  3. folders.go stages the directories that the disk lacks.
//  4. verify.go syncs what was staged, and reads it back.
//  5. recheck.go asks the source whether it still holds what was read.
//  6. place.go gives directories and files their real names, and syncs those.
//
// A large file comes in ranges, which go as far as step 4 and wait in one
// staging file (partial.go). [Disk.Seal], in seal.go, then takes the whole file through the steps.
//
// # Deleting
//
//  1. prove.go describes copies that no transfer has read.
//  2. survivor.go vouches for the copy that is to stay.
//  3. delete.go checks the surplus copy, and trash.go takes its names away. On a full disk, beside.go does.
//  4. survivor.go looks at the survivor again, and spelling.go requires its exact names in a listing.
//  5. delete.go unlinks the surplus copy, or trash.go puts its names back.
//
// Both paths resolve names through walk.go, and open items through held.go.
// views.go has what pools and overlays need besides, and subvolumes.go what btrfs and ZFS do.
// platter.go orders the work on a hard disk.
// claim.go comes before all that: it locks a disk, and gives it Drover's folders and a marker (marker.go).
package storage

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
)

// ErrOffline means that the disk's path no longer leads to the disk.
var ErrOffline = errors.New("disk is offline")

// Kind is the type of an item.
type Kind uint8

// The kinds of item.
const (
	File      Kind = iota
	Directory      // an item only while it is empty
	Special        // a symlink, FIFO, device or socket
)

// Item is one file under all of its hard-linked names.
type Item struct {
	Names []string
	Kind  Kind
}

// Proof ties a digest to one version of one copy.
type Proof struct {
	Version Version
	Digest  Digest
	Size    int64
	// Hashed is false if the copy was not read.
	Hashed bool
}

// Claim says that a disk holds this very copy of an item.
type Claim struct {
	Item
	Proof Proof
	// Begun is set if an earlier attempt to delete it may have removed some or all of its names.
	Begun bool
}

// Xattr is an extended attribute.
type Xattr = vfs.Xattr

// Meta is everything about a file but its name and bytes.
type Meta struct {
	Mode, UID, GID uint32
	Atime, Mtime   time.Time
	Rdev           uint64
	// Target is a symlink's text.
	Target string
	Xattrs []Xattr
}

// Waiver is a set of guarantees that the operator has given up.
type Waiver uint32

// A waived attribute is still kept wherever it can be.
const (
	WaiveOwner Waiver = 1 << iota
	WaiveMode
	WaiveTimes
	WaiveXattrs
	// WaiveWriters moves files even where open writers cannot be detected.
	WaiveWriters
	// WaiveHidden deletes from a pool that cannot say whether a name hides a second file.
	WaiveHidden
	// WaiveRename places files where no rename refuses to replace, and no hard link can stand in for one.
	WaiveRename
)

// Options apply to one call.
type Options struct {
	Waive Waiver
	// VerifyMedia drops staged data from the page cache before reading it back.
	VerifyMedia bool
	// Pace, if set, blocks until n more payload bytes may pass.
	Pace func(ctx context.Context, n int) error
	// Step, if set, is the most that a sender paces and hands on at once, so that both ends wait together.
	Step int
	// Since is the time that [Proven.Recent] and [Proven.Settled] are about.
	Since time.Time
	// OnlyCompare has [Disk.Prove] sync nothing, for a copy that will stand in for no other.
	OnlyCompare bool
	// KeepFree is the share of its filesystem that a receiving disk leaves free.
	KeepFree float64
	// Subvolumes takes in the btrfs subvolumes and ZFS datasets below the root.
	Subvolumes bool
	// Positions has a scan of a hard disk set [Entry.Position].
	Positions bool
	// Skip, if set, reports the directories that a scan does not enter. They count as filled.
	Skip func(directory string) bool
	// Shallow has a scan enter no directory that it finds, but only say whether that is empty.
	Shallow bool
	// GiveWay, if set, is called between the steps of a long read that Pace does not count. It may wait.
	GiveWay func(ctx context.Context) error
}

// givingWay returns what to do with each chunk of such a read.
func (o *Options) givingWay(ctx context.Context) func(offset int64, p []byte) error {
	if o.GiveWay == nil {
		return nil
	}
	return func(int64, []byte) error { return o.GiveWay(ctx) }
}

func (o *Options) pace(ctx context.Context, n int) error {
	if o.Pace == nil {
		return ctx.Err()
	}
	return o.Pace(ctx, n)
}

// Code classifies why an item was left as it is.
type Code uint8

// Failed, Busy and Changed may pass; the others need someone to act.
const (
	Failed   Code = iota + 1 // an I/O error, a full disk or a hash mismatch
	Busy                     // open for writing
	Changed                  // no longer the version that was read
	Gone                     // no longer there
	Conflict                 // the name is taken by something else
	Refused                  // cannot be moved safely or whole
	Lost                     // staged ranges have to be sent again
	Aliased                  // taking its name away took the survivor too
)

// Cause says whose trouble a fault with the code Failed is, where that is known.
type Cause uint8

// The causes.
const (
	Full       Cause = iota + 1 // the disk that was written to lacks space or inodes
	Damaged                     // it gave an I/O error, turned read-only, or stored something else
	Unreadable                  // the copy that was read gave an I/O error; more tries would only wear its disk
)

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// errCorrupt is Linux's EUCLEAN, with which filesystems report damage to their own structures.
const errCorrupt = syscall.Errno(117)

func causeOf(err error) Cause {
	switch {
	case isFull(err):
		return Full
	case errors.Is(err, syscall.EIO), errors.Is(err, syscall.EROFS), errors.Is(err, syscall.EBADMSG), errors.Is(err, errCorrupt):
		return Damaged
	}
	return 0
}

// Fault is the failure of one item. It never stops the rest of a batch.
type Fault struct {
	Code   Code
	Reason string
	Cause  Cause
}

func (f *Fault) Error() string { return f.Reason }

func faultf(code Code, format string, args ...any) *Fault {
	return &Fault{Code: code, Reason: fmt.Sprintf(format, args...)}
}

// failure names the step that err interrupted, unless err is a Fault already.
func failure(step string, err error) *Fault {
	if err == nil {
		return nil
	}
	fault, ok := errors.AsType[*Fault](err)
	if ok {
		return fault
	}

	fault = faultf(Failed, "%s: %v", step, err)
	fault.Cause = causeOf(err)
	return fault
}

// readFailure is failure for a step that only reads, so that no destination is blamed for it.
func readFailure(step string, err error) *Fault {
	fault := failure(step, err)
	if fault == nil || fault.Cause == 0 {
		return fault
	}
	return &Fault{Code: fault.Code, Reason: fault.Reason, Cause: Unreadable}
}

// hasCode reports whether err is a Fault with this code.
func hasCode(err error, code Code) bool {
	fault, ok := errors.AsType[*Fault](err)
	return ok && fault.Code == code
}
