// Package plans is what drafting hands to execution: a plan, its stored form,
// and the record of how far a pass has got with it. It does no I/O.
package plans

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/drover/drover/planner"
)

// Plan is as much of the planner's plan as carrying it out takes.
type Plan struct {
	*planner.Plan
	// DiskNames has the name of each disk that the plan refers to by its index.
	DiskNames []string
	// Unseen are the disks that were not scanned for it.
	Unseen []int32
	// BlockSizes and Savings are as in [planner.Disk], and may be missing.
	BlockSizes []int64
	Savings    []float64
}

// Names returns the names of some of the plan's disks.
func (p *Plan) Names(disks []int32) []string {
	names := make([]string, len(disks))
	for i, disk := range disks {
		names[i] = p.DiskNames[disk]
	}
	return names
}

// Copy is one disk's copy in one move.
type Copy struct {
	Move, Disk int32
	// New is set if a hop makes it.
	New bool
}

// Copies yields every copy with its number in the stored sets: move by move, first the holders and then the ends of the hops.
func (p *Plan) Copies() iter.Seq2[int32, Copy] {
	return func(yield func(int32, Copy) bool) {
		var number int32
		for i := range int32(len(p.Moves)) {
			for _, c := range copiesOf(i, p.Moves[i].Route) {
				if !yield(number, c) {
					return
				}
				number++
			}
		}
	}
}

func copiesOf(move int32, route *planner.Route) (copies []Copy) {
	for _, disk := range route.Holders {
		copies = append(copies, Copy{Move: move, Disk: disk})
	}
	for _, hop := range route.Hops {
		copies = append(copies, Copy{Move: move, Disk: hop.To, New: true})
	}
	return copies
}

// Placement says where applications should find an item from now on.
type Placement struct {
	Migration uint64
	Item      string
	// Disks all hold a durable copy. Added are those among them that are new, and
	// Removed are the disks whose copies will be deleted or set aside.
	Disks, Added, Removed []string
}

// Placement describes an item of a route as being on the given disks.
func (p *Plan) Placement(migration uint64, item string, route *planner.Route, on []int32) Placement {
	placement := Placement{Migration: migration, Item: item, Disks: p.Names(on)}
	for _, disk := range on {
		if !slices.Contains(route.Holders, disk) {
			placement.Added = append(placement.Added, p.DiskNames[disk])
		}
	}

	for _, disk := range route.Holders {
		if !slices.Contains(on, disk) {
			placement.Removed = append(placement.Removed, p.DiskNames[disk])
		}
	}
	return placement
}

// NamesOf returns a move's names in the form that they have on the wire.
func NamesOf(move *planner.Move) [][]byte {
	names := make([][]byte, len(move.Names))
	for i, name := range move.Names {
		names[i] = []byte(name)
	}
	return names
}

// Parks reports whether a hop ends on a disk that the item only passes through.
func Parks(route *planner.Route, hop planner.Hop) bool { return !slices.Contains(route.Target, hop.To) }

// Relays reports whether a hop starts from a new copy that is to stay.
func Relays(route *planner.Route, hop planner.Hop) bool {
	return !slices.Contains(route.Holders, hop.From) && slices.Contains(route.Target, hop.From)
}

// Origin is the disk whose copy a hop sends: its source, or where the relays before it began.
func Origin(route *planner.Route, hop planner.Hop) int32 {
	for _, earlier := range slices.Backward(route.Hops) {
		if earlier.To == hop.From && Relays(route, hop) {
			hop = earlier
		}
	}
	return hop.From
}

// ReplicaID identifies a copy in [statev1.Notes.Replicas].
func ReplicaID(item, disk string, inode uint64) uint64 {
	text := binary.LittleEndian.AppendUint64(nil, inode)
	return xxh3.Hash(append(text, disk+"/"+item...))
}
