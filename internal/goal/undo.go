package goal

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// ErrNoHistory refuses an undo where there are no migrations to look back on.
var ErrNoHistory = errors.New("an undo cannot be planned offline")

// Undo brings back the copies that a migration removed, and deletes those that it made. It touches no others.
// [New] gives only the ID. A server fills in the rest from the migration's stored plans.
type Undo struct {
	ID uint64
	// Origins are the copies that the migration found, and Kept those among them that it never removed.
	Origins, Kept *droverv1.Target
	// Made are the only copies that may be deleted. An undo that was stored in
	// format 1 has no Made, and may delete all but Spared.
	Made, Spared *droverv1.Target
	// Unseen are the disks that some scan of the migration left out.
	Unseen []string
}

// Validate implements [Goal].
func (u Undo) Validate(disks Standings) error {
	if u.Origins == nil {
		return ErrNoHistory
	}
	return target{u.Origins}.Validate(disks)
}

// Describe implements [Goal].
func (u Undo) Describe() string { return fmt.Sprintf("undo %d", u.ID) }

// Scope implements [Goal].
func (u Undo) Scope() Scope { return Scope{Rows: u.Origins} }

// WithoutStrangers drops, in place, the files on unseen disks that only share a name with the undo's items.
// They differ from the migration's copy and did not stop that move, so they must not stop the way back.
func (u Undo) WithoutStrangers(disks []planner.Disk, copies []planner.Copy) []planner.Copy {
	if len(u.Unseen) == 0 {
		return copies
	}

	made := SetOf(u.Made)
	ours := map[string]planner.Copy{}
	for _, c := range copies {
		if made[Placed{c.Item, disks[c.Disk].Name}] {
			ours[c.Item] = c
		}
	}

	origins := SetOf(u.Origins)
	return slices.DeleteFunc(copies, func(c planner.Copy) bool {
		here := Placed{c.Item, disks[c.Disk].Name}
		moved, isOurs := ours[c.Item]
		differs := isOurs && (c.Kind != moved.Kind || c.Size != moved.Size)

		isStranger := differs && slices.Contains(u.Unseen, here.Disk) && !made[here] && !origins[here]
		if isStranger {
			disks[c.Disk].Other += c.Space
		}
		return isStranger
	})
}

// Choose adjusts the origins to what has happened since the migration.
func (u Undo) Choose(ctx context.Context, layout Layout) (Choice, error) {
	origins, err := target{u.Origins}.Choose(ctx, layout)
	if err != nil {
		return Choice{}, err
	}
	holders := holdersOf(origins.Rows, layout.Copies)

	// A replica that someone else has deleted since is not brought back.
	kept := SetOf(u.Kept)
	rows := slices.DeleteFunc(origins.Rows, func(row planner.Row) bool {
		disk := &layout.Disks[row.Disk]
		return kept[Placed{row.Item, disk.Name}] && !disk.Unavailable && !slices.Contains(holders[row.Item], row.Disk)
	})

	// A row keeps each copy that is not the undo's to delete.
	mayDelete := u.mayDelete(layout)
	for _, c := range layout.Copies {
		if holders[c.Item] != nil && !mayDelete(Placed{c.Item, layout.Disks[c.Disk].Name}) {
			rows = append(rows, planner.Row{Item: c.Item, Disk: c.Disk})
		}
	}
	return Choice{Rows: rows, Problems: u.copiesOutOfSight(layout), Exact: true, Lenient: true}, nil
}

// copiesOutOfSight waits for the migration's copies on offline disks, which have to go too. Later passes carry this over.
func (u Undo) copiesOutOfSight(layout Layout) (waiting []planner.Problem) {
	if layout.Later {
		return nil
	}

	for i, item := range u.Made.GetItems() {
		disk, known := layout.Numbers[u.Made.DiskNames[u.Made.Disks[i]]]
		if known && layout.Disks[disk].Unavailable {
			waiting = append(waiting, planner.Problem{Item: string(item), Waits: disk})
		}
	}
	return waiting
}

// Judge implements [Goal].
func (Undo) Judge(End) []planner.Problem { return nil }

// mayDelete returns the test of whether a copy is the migration's, or one that the undo itself has parked.
func (u Undo) mayDelete(layout Layout) func(Placed) bool {
	if u.Made == nil {
		spared := SetOf(u.Spared)
		return func(p Placed) bool { return !spared[p] }
	}

	made := SetOf(u.Made)
	return func(p Placed) bool { return made[p] || layout.Parked(p.Item, p.Disk) }
}

// holdersOf returns the disks that hold each item of the rows.
func holdersOf(rows []planner.Row, copies []planner.Copy) map[string][]int32 {
	holders := map[string][]int32{}
	for _, row := range rows {
		holders[row.Item] = nil
	}

	for _, c := range copies {
		if _, named := holders[c.Item]; named {
			holders[c.Item] = append(holders[c.Item], c.Disk)
		}
	}
	return holders
}
