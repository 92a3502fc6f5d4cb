package orchestrator

import (
	"cmp"
	"context"

	"github.com/drover/drover/orchestrator/internal/announce"
	"github.com/drover/drover/orchestrator/internal/plans"
)

// Placement says where applications should find an item from now on.
type Placement struct {
	Migration uint64
	Item      string
	// Disks all hold a durable copy. Added are those among them that are new, and
	// Removed are the disks whose copies will be deleted or set aside.
	Disks, Added, Removed []string
}

// Term is one leader's time in office.
type Term struct {
	// Number rises with each leader of one cluster, and starts low again in a new or restored one.
	Number uint64
	// Confirm fails unless a quorum still followed this leader at some time during the call.
	Confirm func(context.Context) error
}

// Announcer tells the outside world of placements. Delivery is at least once.
type Announcer interface {
	// Name is what status says that a delete is waiting for.
	Name() string
	// Announce takes placements in order, and may get one item more than once.
	// The caller may have been deposed without knowing it yet.
	Announce(ctx context.Context, term Term, placements []Placement) error
}

// Directory is an [Announcer] that stores the placements, and so can be given the whole layout.
type Directory interface {
	Announcer
	// Replace makes placements all that the directory holds.
	Replace(ctx context.Context, term Term, placements []Placement) error
}

// term is this leader's term, for announcers.
func (l *leader) term() Term {
	number := l.journal.Term
	confirm := func(ctx context.Context) error { return cmp.Or(l.node.consensus.Confirm(number), ctx.Err()) }
	return Term{Number: number, Confirm: confirm}
}

// listeners gives each announcer this leader's term, and placements in their exported form.
func (l *leader) listeners() (listeners []announce.Listener) {
	for _, announcer := range l.node.config.Announcers {
		tell := func(ctx context.Context, placements []plans.Placement) error {
			exported := make([]Placement, len(placements))
			for i, placement := range placements {
				exported[i] = Placement(placement)
			}
			return announcer.Announce(ctx, l.term(), exported)
		}
		listeners = append(listeners, announce.Listener{Name: announcer.Name(), Tell: tell})
	}
	return listeners
}
