package execute

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// The ranges of a large file outlive a replan, although the new plan cuts the file elsewhere.
// That only spares work: the seal checks each range against the staged file, and their version against the source.

// stagedOn is one item's staging file on one disk.
type stagedOn struct{ item, disk string }

// KeepStaged enters into a new pass the ranges that the pass before has staged for it. before is that pass as it ended.
func (e *Executor) KeepStaged(ctx context.Context, before plans.Pass, plan *plans.Plan) error {
	staged, err := e.stagedIn(before)
	if err != nil || len(staged) == 0 {
		return err
	}

	for i := range plan.Moves {
		move := &plan.Moves[i]
		for _, hop := range move.Route.Hops {
			ranges := staged[stagedOn{move.Names[0], plan.DiskNames[hop.To]}]
			if !e.stillServe(ctx, ranges, move, plan.DiskNames[hop.From]) {
				continue
			}
			if err := e.commitRanges(before.Number+1, ranges, uint32(i), hop.To); err != nil {
				return err
			}
		}
	}
	return nil
}

// stagedIn returns nothing if another migration has had a turn since the pass, as that has cleared the staging.
func (e *Executor) stagedIn(pass plans.Pass) (map[stagedOn][]*statev1.Evidence, error) {
	if len(pass.Dossiers) == 0 || pass.GaveWay() {
		return nil, nil
	}
	plan, err := e.History.Plan(pass.Number)
	if err != nil {
		return nil, err
	}

	staged := map[stagedOn][]*statev1.Evidence{}
	for move, dossier := range pass.Dossiers {
		for _, evidence := range dossier.Evidence {
			if evidence.Kind == statev1.Evidence_KIND_RANGE {
				key := stagedOn{plan.Moves[move].Names[0], plan.DiskNames[evidence.Disk]}
				staged[key] = append(staged[key], evidence)
			}
		}
	}
	return staged, nil
}

// stillServe reports whether ranges are part of the version that a source holds now.
func (e *Executor) stillServe(ctx context.Context, ranges []*statev1.Evidence, move *planner.Move, source string) bool {
	var staged int64
	for _, r := range ranges {
		staged += r.Bytes
	}

	// A whole set that has not become a file is one that its seal found damaged.
	if staged == 0 || staged >= move.Size {
		return false
	}

	request := &linkv1.ClaimsRequest{Claims: []*linkv1.Claim{{Names: plans.NamesOf(move), Kind: linkv1.Kind(move.Kind)}}}
	response, err := e.Agents.Examine(ctx, source, e.Agents.NewJob(), request)
	if err != nil || len(response.Proofs) != 1 {
		return false
	}

	isOld := func(r *statev1.Evidence) bool {
		return !bytes.Equal(r.Arrival.GetSource().GetVersion(), response.Proofs[0].GetVersion())
	}
	return !slices.ContainsFunc(ranges, isOld)
}

// rangePage bounds the ranges in one log entry.
const rangePage = 1024

func (e *Executor) commitRanges(pass int, ranges []*statev1.Evidence, move uint32, disk int32) error {
	for page := range slices.Chunk(ranges, rangePage) {
		progress := &statev1.Progress{Pass: uint32(pass)}
		for _, r := range page {
			renumbered := proto.CloneOf(r)
			renumbered.Move = move
			renumbered.Disk = disk
			progress.Evidence = append(progress.Evidence, renumbered)
		}

		if err := e.Journal.CommitProgress(progress); err != nil {
			return err
		}
	}
	return nil
}

// span is the bytes of a file from start up to end.
type span struct{ start, end int64 }

// spans are in order, and none touches another.
type spans []span

func (s spans) with(more span) (joined spans) {
	all := append(slices.Clone(s), more)
	slices.SortFunc(all, func(a, b span) int { return cmp.Compare(a.start, b.start) })

	for _, one := range all {
		last := len(joined) - 1
		if last >= 0 && one.start <= joined[last].end {
			joined[last].end = max(joined[last].end, one.end)
		} else {
			joined = append(joined, one)
		}
	}
	return joined
}

// cutFrom returns the parts of a piece that the spans do not cover.
func (s spans) cutFrom(piece planner.Piece) (rest []planner.Piece) {
	offset := piece.Offset
	end := piece.Offset + piece.Length

	keepUpTo := func(stop int64) {
		if stop > offset {
			rest = append(rest, planner.Piece{Move: piece.Move, Offset: offset, Length: stop - offset})
		}
	}
	for _, covered := range s {
		keepUpTo(min(covered.start, end))
		offset = max(offset, covered.end)
	}

	keepUpTo(end)
	return rest
}
