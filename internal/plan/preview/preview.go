// Package preview turns a plan into the API's description of it.
package preview

import (
	"fmt"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// defaultKeepFree is the percentage of each disk that is left free unless the options say otherwise.
const defaultKeepFree = 1

// Options returns the planner's share of a request's options.
func Options(o *droverv1.Options) (planner.Options, error) {
	keepFree := float64(defaultKeepFree)
	if o != nil && o.KeepFree != nil {
		keepFree = *o.KeepFree
	}
	if math.IsNaN(keepFree) || keepFree < 0 || keepFree >= 100 {
		return planner.Options{}, fmt.Errorf("keep-free is %v%%, and must be at least 0 and below 100", keepFree)
	}
	return planner.Options{WholeItems: o.GetWholeItems(), TrustReplicas: o.GetTrustReplicas(), KeepFree: keepFree / 100}, nil
}

// Surplus returns the disks whose copies a route deletes.
func Surplus(route *planner.Route) (disks []int32) {
	disks = slices.Clone(route.Holders)
	for _, hop := range route.Hops {
		disks = append(disks, hop.To)
	}
	return slices.DeleteFunc(disks, func(disk int32) bool { return slices.Contains(route.Target, disk) })
}

// Items is how many items a move counts as. Directories are only carried along.
func Items(move *planner.Move) int64 {
	if move.Kind == planner.Directory {
		return 0
	}
	return int64(len(move.Names))
}

// Describe summarises a plan, and lists its transfers if asked.
func Describe(disks []planner.Disk, plan *planner.Plan, listTransfers bool) *droverv1.PlanResponse {
	r := &droverv1.PlanResponse{
		Rounds: uint32(plan.Rounds), LowerBound: uint32(plan.LowerBound), Algorithm: plan.Algorithm, TransferCount: int64(len(plan.Transfers)),
	}
	for _, disk := range plan.Bottleneck {
		r.Bottleneck = append(r.Bottleneck, disks[disk].Name)
	}
	items := map[*planner.Route]int64{}
	for i := range plan.Moves {
		items[plan.Moves[i].Route] += Items(&plan.Moves[i])
	}
	for route, n := range items {
		r.Items, r.Deletes = r.Items+n, r.Deletes+n*int64(len(Surplus(route)))
		if slices.ContainsFunc(route.Hops, func(h planner.Hop) bool { return !slices.Contains(route.Target, h.To) }) {
			r.Parked += n
		}
	}
	for i := range plan.Transfers {
		t := &plan.Transfers[i]
		r.Bytes += t.Bytes
		if !listTransfers {
			continue
		}
		listed := &droverv1.Transfer{Round: uint32(t.Round), From: disks[t.From].Name, To: disks[t.To].Name, Bytes: t.Bytes}
		for _, piece := range t.Pieces {
			for _, name := range plan.Moves[piece.Move].Names {
				listed.Items = append(listed.Items, []byte(name))
			}
		}
		r.Transfers = append(r.Transfers, listed)
	}
	for i, load := range plan.Disks {
		d := &disks[i]
		r.Disks = append(r.Disks, &droverv1.DiskLoad{
			Name: d.Name, Slots: uint32(max(d.Slots, 1)), Bandwidth: d.Bandwidth, Capacity: d.Capacity,
			Now: load.Now, Peak: load.Peak, End: load.End, BytesIn: load.BytesIn, BytesOut: load.BytesOut, Transfers: int64(load.Transfers),
		})
	}
	for _, p := range plan.Problems {
		r.Problems = append(r.Problems, &droverv1.Problem{Item: []byte(p.Item), Reason: strings.ToValidUTF8(p.Reason, "\uFFFD")})
	}
	return r
}

// Target puts the [Savable] rows of a drain or rebalance into the API's columns.
func Target(disks []planner.Disk, current []planner.Copy, rows []planner.Row) *droverv1.Target {
	return Columns(disks, Savable(current, rows))
}

// Savable returns the rows of a drain or rebalance that mean the same in a saved target.
//
// Such rows name single items, while a row of a target stands for all that is beneath it. So an
// empty directory that is filled on another disk is left out: its row would move those files too.
func Savable(current []planner.Copy, rows []planner.Row) []planner.Row {
	filled := map[string]bool{}
	for i := range current {
		for dir := path.Dir(current[i].Item); dir != "." && !filled[dir]; dir = path.Dir(dir) {
			filled[dir] = true
		}
	}

	savable := make([]planner.Row, 0, len(rows))
	for _, row := range rows {
		if !filled[row.Item] {
			savable = append(savable, row)
		}
	}
	return savable
}

// Columns puts rows into the API's columns.
func Columns(disks []planner.Disk, rows []planner.Row) *droverv1.Target {
	target := &droverv1.Target{}
	for i := range disks {
		target.DiskNames = append(target.DiskNames, disks[i].Name)
	}

	for _, row := range rows {
		target.Items = append(target.Items, []byte(row.Item))
		target.Disks = append(target.Disks, uint32(row.Disk))
	}
	return target
}
