// Package goal holds what an operator can ask for, one file for each goal.
//
// A goal only chooses a target. Scanning, planning and moving are the same for
// all of them, offline, in a preview and on a cluster. The package does no I/O.
package goal

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// Goal is one request's goal. A migration calls the methods in this order.
type Goal interface {
	// Validate refuses all that is wrong with the goal and can be seen without a scan.
	Validate(disks Standings) error
	// Describe returns a few words for status, such as "drain old".
	Describe() string
	// Scope says what to scan, and which items and disks the goal concerns.
	Scope() Scope
	// Choose works out the target. It is called for each pass.
	Choose(ctx context.Context, layout Layout) (Choice, error)
	// Judge returns what falls short at the end.
	Judge(end End) []planner.Problem
}

// New returns the goal that a message asks for.
func New(message *droverv1.Goal) (Goal, error) {
	switch kind := message.GetKind().(type) {
	case *droverv1.Goal_Target:
		return target{kind.Target}, nil
	case *droverv1.Goal_Undo:
		return Undo{ID: kind.Undo.GetId()}, nil
	case *droverv1.Goal_Drain:
		return drain{kind.Drain}, nil
	case *droverv1.Goal_Rebalance:
		return rebalance{kind.Rebalance}, nil
	case *droverv1.Goal_Tier:
		return tier{kind.Tier}, nil
	case *droverv1.Goal_Gather:
		return gather{kind.Gather}, nil
	case *droverv1.Goal_Replicate:
		return replicate{kind.Replicate}, nil
	}
	return nil, ErrNone
}

// ErrNone is also what an older server says of a goal that it does not know.
var ErrNone = errors.New("the request has no goal")

// CheckValues refuses those faults of a goal that can be seen without knowing the disks. Validate does so too.
func CheckValues(message *droverv1.Goal) error {
	asked, err := New(message)
	if checker, has := asked.(interface{ checkValues() error }); has {
		return checker.checkValues()
	}
	return err
}

// Standing says whether a disk may be named as a destination.
type Standing int

// The standings.
const (
	Unknown Standing = iota
	Ready
	Draining
)

// Standings holds each disk's standing by its name.
type Standings map[string]Standing

// DrainingError refuses a destination that is being emptied.
type DrainingError struct {
	Disk string
	// Line is that of the target's row, or 0.
	Line int32
}

func (e *DrainingError) Error() string {
	return fmt.Sprintf("disk %q is draining, and so receives nothing", e.Disk)
}

// Layout is what a goal chooses from.
type Layout struct {
	Disks  []planner.Disk
	Copies []planner.Copy
	// Numbers gives the index in Disks of each disk that the goal names.
	Numbers map[string]int32
	// Options are those that the plan will be built with.
	Options planner.Options
	// Lenient makes an item that fits nowhere a problem, and not an error.
	Lenient bool
	// Later is set in every pass but the first.
	Later bool
	// Decided holds the rows that earlier passes chose, which stand. It is nil if there were none to choose.
	Decided []planner.Row
	// ChooseAgain is set if some of their choices have been dropped, as a destination has filled up or failed.
	ChooseAgain bool
	// Pinned holds the items that some disk could not delete.
	Pinned map[string]bool
	// Now is what ages are counted from.
	Now time.Time
	// These are for a goal about fill. Withholding holds the disks whose deletes have given no space back to an earlier
	// migration. In a later pass, Began holds each disk's use at the first, and Owed what its deletes since have not given back.
	Withholding map[int32]bool
	Began, Owed map[string]int64
	// Parked reports whether Drover made a copy and no longer wants it. It is nil offline.
	Parked func(item, disk string) bool
}

// Choice is the target that a goal has chosen.
type Choice struct {
	Rows []planner.Row
	// Problems are the items that it found no place for, and those that wait for a disk.
	Problems []planner.Problem
	// Findings are sentences for the preview.
	Findings []string
	// Exact and Lenient are for the [planner.Options] of the plan.
	Exact, Lenient bool
}

// End is the disks once a migration has done what it can.
type End struct {
	// A goal that empties disks gets a fresh scan of those, and of all if it keeps its source. A
	// goal about fill gets no copies, and each disk's whole use in [planner.Disk.Other].
	Disks  []planner.Disk
	Copies []planner.Copy
	// Began is as in [Layout].
	Began map[string]int64
}
