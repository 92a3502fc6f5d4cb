// Package planner turns a current and a target layout into a plan: which disk sends each copy,
// how files are packed and cut into transfers, and in which round each transfer runs.
//
// It also works out targets, see [Drain], [Rebalance], [Tier], [Gather] and [Replicate]. The package does no I/O, and the same
// input always gives the same result. Disks are identified by their index in the slice given.
package planner

// Disk describes one disk.
type Disk struct {
	// Name appears in errors and problems. Host and Rack are failure domains and may be empty.
	Name, Host, Rack string
	// Slots is how many transfers the disk takes part in at once. Zero means one.
	Slots int
	// Bandwidth is bytes a second, in and out together. Zero means unthrottled.
	Bandwidth int64
	// Capacity is the disk's size in bytes. Zero means unlimited.
	Capacity int64
	// Other is the bytes taken by things outside the layout.
	Other int64
	// An Unavailable disk takes no part in the plan. A Draining disk receives nothing.
	Unavailable, Draining bool
	// A Cordoned or ReadOnly disk receives nothing, and a rebalance leaves it as it is.
	Cordoned, ReadOnly bool
	// A disk that Rotates pays for each sync with seeks, so it gets longer transfers.
	Rotates bool

	// Reserve is the bytes that must stay free, where that is more than keep-free leaves.
	Reserve int64
	// Each file takes a multiple of BlockSize, and each directory FolderSize. Either may be zero.
	BlockSize, FolderSize int64
	// FreeInodes bounds the new files and directories, if CountsInodes is set.
	FreeInodes   int64
	CountsInodes bool
	// Savings is the share of its copies' space that compression or shared extents save, from 0 to
	// 1. A delete does not give that back, and a new copy is not expected to save it.
	Savings float64
	// HostBandwidth is the bytes a second of the host's link, in each direction. The disks of a host
	// share it, and must all state the same. Transfers within a host do not use it. Zero means unlimited.
	HostBandwidth int64
}

// Kind is the type of an item.
type Kind uint8

// The kinds of item.
const (
	File      Kind = iota // a regular file
	Directory             // an empty directory
	Special               // a symbolic link, FIFO, device or socket
)

// Copy is one item on one disk.
type Copy struct {
	// Item is a clean, slash-separated path relative to the disk's root.
	Item string
	// Size is the length. Space is the bytes allocated, which is smaller for a sparse file.
	Size, Space int64
	// Inode matters only if Links is above one: names on one disk with one Inode are one file.
	Inode uint64
	// Times may be nil. Only [Tier] needs them.
	Times *Times
	Disk  int32
	Links uint32
	// Order is the copy's place along its disk's platter, or 0. A disk sends its copies in that order.
	Order uint32
	Kind  Kind
}

// Row asks for a copy of an item on a disk. A directory, or ".", stands for all beneath it, and
// the longest match wins.
type Row struct {
	Item string
	Disk int32
	// Line is the caller's label for the row, returned in errors.
	Line int32
}

// Options adjusts [Build].
type Options struct {
	// WholeItems makes one copy of one item one transfer, with no packing or cutting.
	// TrustReplicas takes copies of one name and size as equal, so that any holder may send.
	WholeItems, TrustReplicas bool
	// KeepFree is the fraction of each disk's capacity that incoming data must leave free.
	KeepFree float64
	// Exact makes each row name a single item, never what is beneath it.
	Exact bool
	// Lenient is for replanning. Unknown rows go to [Plan.Unmatched], and items that cannot fit or
	// that target a draining disk become problems instead of errors.
	Lenient bool
	// Skip reports the items to leave alone. It may be nil.
	Skip func(item string) bool
	// Folders may list, for each disk, directories that it has although no copy in the layout shows them.
	Folders [][]string
}

// Plan is a way to reach a target.
type Plan struct {
	// Rounds is the length of the schedule. No order of these transfers takes fewer than LowerBound.
	Rounds, LowerBound int
	// Algorithm names the colouring method, or is "rationed" if lack of space shaped the rounds,
	// or "relay" if new copies send too.
	Algorithm string
	// Bottleneck lists the disks that prove LowerBound.
	Bottleneck []int32
	// Moves holds the items that change, including those that only lose copies.
	Moves []Move
	// Transfers is sorted by round.
	Transfers []Transfer
	// Problems lists the items that the plan leaves where they are, against the target.
	Problems []Problem
	// Unmatched holds the rows that name nothing, with [Options.Lenient].
	Unmatched []Row
	// Broad reports that some row matched items beneath it.
	Broad bool
	// Ordered reports that earlier transfers are more urgent: they carry less protected items, or empty
	// the first of several draining disks. They should go first wherever that delays nothing.
	Ordered bool
	// Disks has one entry for each disk.
	Disks []Load
}

// Move is the change to one item, or to one group of hard-linked names.
type Move struct {
	// Names is sorted, and has several entries only for a hard-linked file.
	Names []string
	// Size is the length, and Space the bytes that each new copy is expected to take.
	Size, Space int64
	Kind        Kind
	Route       *Route
}

// Route says where a move starts, ends and passes. Moves with equal routes share one Route, so it
// must not be modified. The surplus copies are the holders and parking disks not in Target.
type Route struct {
	// Holders and Target are sorted.
	Holders, Target []int32
	// Hops has each hop after the one that supplies its source. A disk is the To of at most one hop,
	// and no holder is.
	Hops []Hop
}

// Hop makes one new copy. From is a holder, or the To of a hop that ends in an earlier round.
// A hop whose To is not in the target parks the item, and once done frees From unless From is in
// the target.
type Hop struct{ From, To int32 }

// Transfer is data going from one disk to another in one round.
type Transfer struct {
	Round, From, To int32
	// Bytes is the sum of the pieces' lengths.
	Bytes  int64
	Pieces []Piece
}

// Piece is a range of one move's data; a whole item has Offset 0 and Length Size. The ranges of a
// hop tile the file and start at multiples of 64 KiB.
type Piece struct {
	// Move is an index into [Plan.Moves].
	Move           int32
	Offset, Length int64
}

// Problem says why an item stays where it is.
type Problem struct {
	Item, Reason string
	// Waits is the unavailable disk that the item needs, or -1.
	Waits int32
	// NoRoom is set if more free space or inodes would let it move.
	NoRoom bool
}

// Load is what a plan means for one disk.
type Load struct {
	// Now, Peak and End are the bytes in use, [Disk.Other] included. Room is the bytes the disk may
	// take in at the start, after keep-free and its new directories: huge if it is unlimited, and negative if it is over its
	// limit and must give that much back before it takes any. BytesIn and BytesOut count lengths.
	Now, Peak, End, Room, BytesIn, BytesOut int64
	// Transfers counts those that the disk takes part in.
	Transfers int
}
