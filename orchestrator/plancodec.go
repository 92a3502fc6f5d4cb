package orchestrator

import (
	"errors"
	"slices"

	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// loadedPlan is as much of a plan as carrying it out takes.
type loadedPlan struct {
	*planner.Plan
	disks []string
	// unseen are the disks that were not scanned for it.
	unseen []int32
}

func (p *loadedPlan) names(disks []int32) []string {
	names := make([]string, len(disks))
	for i, disk := range disks {
		names[i] = p.disks[disk]
	}
	return names
}

func encodePlan(plan *loadedPlan) *statev1.Plan {
	moves, pieces, nameBytes := len(plan.Moves), 0, 0
	for i := range plan.Transfers {
		pieces += len(plan.Transfers[i].Pieces)
	}
	for i := range plan.Moves {
		nameBytes += len(plan.Moves[i].Names[0])
	}
	e := &statev1.Plan{
		Disks: plan.disks, Unseen: plan.unseen, Rounds: uint32(plan.Rounds), Names: make([]byte, 0, nameBytes), NameLengths: make([]uint32, 0, moves),
		MoveNames: make([]uint32, moves), MoveSizes: make([]int64, moves), MoveSpaces: make([]int64, moves),
		MoveKinds: make([]byte, moves), MoveRoutes: make([]uint32, moves),
		PieceMoves: make([]int32, 0, pieces), PieceOffsets: make([]int64, 0, pieces), PieceLengths: make([]int64, 0, pieces),
	}
	for _, load := range plan.Disks {
		e.Room, e.Used = append(e.Room, load.Room), append(e.Used, load.Now)
	}
	routes := map[*planner.Route]uint32{}
	for i := range plan.Moves {
		m := &plan.Moves[i]
		if _, ok := routes[m.Route]; !ok {
			route := &statev1.Route{Holders: m.Route.Holders, Target: m.Route.Target}
			for _, hop := range m.Route.Hops {
				route.Hops = append(route.Hops, hop.From, hop.To)
			}
			routes[m.Route], e.Routes = uint32(len(e.Routes)), append(e.Routes, route)
		}
		for _, name := range m.Names {
			e.Names, e.NameLengths = append(e.Names, name...), append(e.NameLengths, uint32(len(name)))
		}
		e.MoveNames[i], e.MoveSizes[i], e.MoveSpaces[i], e.MoveKinds[i], e.MoveRoutes[i] = uint32(len(m.Names)), m.Size, m.Space, byte(m.Kind), routes[m.Route]
	}
	for i := range plan.Transfers {
		t := &plan.Transfers[i]
		e.TransferRounds, e.TransferFrom, e.TransferTo = append(e.TransferRounds, t.Round), append(e.TransferFrom, t.From), append(e.TransferTo, t.To)
		e.TransferBytes, e.TransferPieces = append(e.TransferBytes, t.Bytes), append(e.TransferPieces, uint32(len(t.Pieces)))
		for _, p := range t.Pieces {
			e.PieceMoves, e.PieceOffsets, e.PieceLengths = append(e.PieceMoves, p.Move), append(e.PieceOffsets, p.Offset), append(e.PieceLengths, p.Length)
		}
	}
	return e
}

var errBadPlan = errors.New("the stored plan is damaged")

func allEqual(lengths ...int) bool { return slices.Min(lengths) == slices.Max(lengths) }

func decodePlan(e *statev1.Plan) (*loadedPlan, error) {
	plan := &loadedPlan{Plan: &planner.Plan{Rounds: int(e.Rounds)}, disks: e.Disks, unseen: e.Unseen}
	names, err := cut(string(e.Names), e.NameLengths)
	unknown := func(disk int32) bool { return disk < 0 || int(disk) >= len(e.Disks) }
	if err != nil || len(e.Room) != len(e.Disks) || slices.ContainsFunc(slices.Concat(e.TransferFrom, e.TransferTo, e.Unseen), unknown) ||
		!allEqual(len(e.MoveNames), len(e.MoveSizes), len(e.MoveSpaces), len(e.MoveKinds), len(e.MoveRoutes)) ||
		!allEqual(len(e.TransferRounds), len(e.TransferFrom), len(e.TransferTo), len(e.TransferBytes), len(e.TransferPieces)) ||
		!allEqual(len(e.PieceMoves), len(e.PieceOffsets), len(e.PieceLengths)) {
		return nil, errBadPlan
	}
	for _, room := range e.Room {
		plan.Disks = append(plan.Disks, planner.Load{Room: room})
	}
	for i := range min(len(e.Used), len(plan.Disks)) {
		plan.Disks[i].Now = e.Used[i]
	}
	routes := make([]planner.Route, len(e.Routes))
	for i, r := range e.Routes {
		if len(r.Hops)%2 != 0 || len(r.Target) == 0 || slices.ContainsFunc(slices.Concat(r.Holders, r.Target, r.Hops), unknown) {
			return nil, errBadPlan
		}
		routes[i] = planner.Route{Holders: r.Holders, Target: r.Target}
		for hop := range slices.Chunk(r.Hops, 2) {
			routes[i].Hops = append(routes[i].Hops, planner.Hop{From: hop[0], To: hop[1]})
		}
	}
	plan.Moves = make([]planner.Move, len(e.MoveNames))
	for i, n := range e.MoveNames {
		if n == 0 || uint64(n) > uint64(len(names)) || uint64(e.MoveRoutes[i]) >= uint64(len(routes)) {
			return nil, errBadPlan
		}
		plan.Moves[i] = planner.Move{Names: names[:n:n], Size: e.MoveSizes[i], Space: e.MoveSpaces[i], Kind: planner.Kind(e.MoveKinds[i]), Route: &routes[e.MoveRoutes[i]]}
		names = names[n:]
	}
	pieces := make([]planner.Piece, len(e.PieceMoves))
	for i, move := range e.PieceMoves {
		if move < 0 || int(move) >= len(plan.Moves) {
			return nil, errBadPlan
		}
		pieces[i] = planner.Piece{Move: move, Offset: e.PieceOffsets[i], Length: e.PieceLengths[i]}
	}
	plan.Transfers = make([]planner.Transfer, len(e.TransferPieces))
	for i, n := range e.TransferPieces {
		if uint64(n) > uint64(len(pieces)) {
			return nil, errBadPlan
		}
		plan.Transfers[i] = planner.Transfer{Round: e.TransferRounds[i], From: e.TransferFrom[i], To: e.TransferTo[i], Bytes: e.TransferBytes[i], Pieces: pieces[:n:n]}
		pieces = pieces[n:]
	}
	return plan, nil
}

func (l *leader) loadPlan(blob string) (*loadedPlan, error) {
	var encoded statev1.Plan
	if err := l.machine.Blob(blob, &encoded); err != nil {
		return nil, err
	}
	return decodePlan(&encoded)
}
