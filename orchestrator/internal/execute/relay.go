package execute

import (
	"bytes"
	"path"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/planner"
)

// This file has the rules for a relay: a hop that starts from a new copy of the target.
// Applications can see that copy, so they may change it before it is passed on.

// checkRelays stops the items of which a changed copy was passed on, and notes all that stems from such a copy as stale.
// It looks at items that have stopped too, or the next migration would take those copies for replicas.
func (d *deletion) checkRelays() error {
	for _, it := range d.items {
		for i, hop := range d.route.Hops {
			if it.arrivals[i] != nil && !it.relayedAsPlaced(i) {
				it.stop("%s", changedOn(d.name(hop.From)))
				it.markStale(hop.From)
			}
		}
	}
	return nil
}

// relayedAsPlaced reports whether a hop, if it is a relay, read its source with the content and metadata that it had on arrival.
func (it *item) relayedAsPlaced(hop int) bool {
	route := it.move.Route
	if !plans.Relays(route, route.Hops[hop]) {
		return true
	}

	supply := it.arrivals[hopTo(route, route.Hops[hop].From)]
	read := it.arrivals[hop].Source
	if supply == nil || !link.SameState(supply.Copy, read.Version) {
		return false
	}
	return supply.Source.Size == read.Size && bytes.Equal(supply.Source.Digest, read.Digest)
}

// stemsFrom is descendsFrom, but the relays on the way may start from copies that were found in their place.
func (it *item) stemsFrom(disk, origin int32) bool {
	route := it.move.Route
	hop := hopTo(route, disk)
	if hop < 0 || it.arrivals[hop] == nil || it.arrivals[hop].Existed {
		return false
	}
	return it.descendsFrom(disk, origin) || plans.Origin(route, route.Hops[hop]) == origin
}

// bridgeRelays enters a copy as made from its origin if the copy between them is gone. Else nothing would tie it to its move.
func (k *Stock) bridgeRelays(entry *ledger.Move, route *planner.Route, made []madeCopy) {
	for _, m := range made {
		c := ledger.On(entry, k.plan.DiskNames[m.hop.To])
		if plans.Relays(route, m.hop) && ledger.On(entry, c.From) == nil {
			c.From = k.plan.DiskNames[plans.Origin(route, m.hop)]
		}
	}
}

// firstSource returns the copy that another was made from, going back past those that Drover made and that stay.
func firstSource(entry *ledger.Move, c *ledger.Copy) *ledger.Copy {
	source := ledger.On(entry, c.From)

	// The count ends a circle, which a move and its undo can leave.
	for range entry.Copies {
		if !ledger.Made(source) || source.Leaving {
			break
		}
		source = ledger.On(entry, source.From)
	}
	return source
}

func foldersByName(folders []*linkv1.FolderMeta) map[string]*linkv1.FolderMeta {
	byName := map[string]*linkv1.FolderMeta{}
	for _, folder := range folders {
		byName[string(folder.Name)] = folder
	}
	return byName
}

// relayedFolders returns the directories that relayed pieces have at their origin. Those of the relaying disk may be unfinished.
func (r *Run) relayedFolders(hop planner.Hop, pieces []planner.Piece) (folders []*linkv1.FolderMeta) {
	if len(r.relayed) == 0 {
		return nil
	}

	seen := map[string]bool{}
	for _, piece := range pieces {
		move := &r.plan.Moves[piece.Move]
		if !plans.Relays(move.Route, hop) {
			continue
		}

		for _, name := range move.Names {
			for folder := path.Dir(name); r.relayed[folder] != nil && !seen[folder]; folder = path.Dir(folder) {
				seen[folder] = true
				folders = append(folders, r.relayed[folder])
			}
		}
	}
	return folders
}
