package plans

import (
	"errors"
	"slices"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

var errDamaged = errors.New("the stored plan is damaged")

// Decode undoes [Encode].
func Decode(stored *statev1.Plan) (*Plan, error) {
	if !columnsFit(stored) || !areDisks(stored, stored.TransferFrom, stored.TransferTo, stored.Unseen) {
		return nil, errDamaged
	}

	moves, err := decodeMoves(stored)
	if err != nil {
		return nil, err
	}
	transfers, err := decodeTransfers(stored)
	if err != nil {
		return nil, err
	}

	plan := &planner.Plan{Rounds: int(stored.Rounds), Moves: moves, Transfers: transfers, Disks: decodeLoads(stored), Ordered: stored.Ordered}
	return &Plan{Plan: plan, DiskNames: stored.Disks, Unseen: stored.Unseen, BlockSizes: stored.BlockSizes, Savings: stored.Savings}, nil
}

func columnsFit(s *statev1.Plan) bool {
	return allEqual(len(s.Disks), len(s.Room)) &&
		allEqual(len(s.MoveNames), len(s.MoveSizes), len(s.MoveSpaces), len(s.MoveKinds), len(s.MoveRoutes)) &&
		allEqual(len(s.TransferRounds), len(s.TransferFrom), len(s.TransferTo), len(s.TransferBytes), len(s.TransferPieces)) &&
		allEqual(len(s.PieceMoves), len(s.PieceOffsets), len(s.PieceLengths))
}

func allEqual(lengths ...int) bool { return slices.Min(lengths) == slices.Max(lengths) }

// areDisks reports whether every number in the lists is the index of one of the plan's disks.
func areDisks(stored *statev1.Plan, lists ...[]int32) bool {
	unknown := func(disk int32) bool { return disk < 0 || int(disk) >= len(stored.Disks) }
	return !slices.ContainsFunc(slices.Concat(lists...), unknown)
}

func decodeLoads(stored *statev1.Plan) (loads []planner.Load) {
	for i, room := range stored.Room {
		load := planner.Load{Room: room}
		if i < len(stored.Used) {
			load.Now = stored.Used[i]
		}
		loads = append(loads, load)
	}
	return loads
}

func decodeRoutes(stored *statev1.Plan) ([]planner.Route, error) {
	routes := make([]planner.Route, len(stored.Routes))
	for i, r := range stored.Routes {
		if len(r.Hops)%2 != 0 || len(r.Target) == 0 || !areDisks(stored, r.Holders, r.Target, r.Hops) {
			return nil, errDamaged
		}

		routes[i] = planner.Route{Holders: r.Holders, Target: r.Target}
		for hop := range slices.Chunk(r.Hops, 2) {
			routes[i].Hops = append(routes[i].Hops, planner.Hop{From: hop[0], To: hop[1]})
		}
	}
	return routes, nil
}

func decodeMoves(stored *statev1.Plan) ([]planner.Move, error) {
	names, ok := link.CutNames(stored.Names, stored.NameLengths)
	if !ok {
		return nil, errDamaged
	}
	routes, err := decodeRoutes(stored)
	if err != nil {
		return nil, err
	}

	moves := make([]planner.Move, len(stored.MoveNames))
	for i, count := range stored.MoveNames {
		route := stored.MoveRoutes[i]
		if count == 0 || uint64(count) > uint64(len(names)) || uint64(route) >= uint64(len(routes)) {
			return nil, errDamaged
		}

		moves[i] = planner.Move{
			Names: names[:count:count],
			Size:  stored.MoveSizes[i],
			Space: stored.MoveSpaces[i],
			Kind:  planner.Kind(stored.MoveKinds[i]),
			Route: &routes[route],
		}
		names = names[count:]
	}
	return moves, nil
}

func decodeTransfers(stored *statev1.Plan) ([]planner.Transfer, error) {
	pieces := make([]planner.Piece, len(stored.PieceMoves))
	for i, move := range stored.PieceMoves {
		if move < 0 || int(move) >= len(stored.MoveNames) {
			return nil, errDamaged
		}
		pieces[i] = planner.Piece{Move: move, Offset: stored.PieceOffsets[i], Length: stored.PieceLengths[i]}
	}

	transfers := make([]planner.Transfer, len(stored.TransferPieces))
	for i, count := range stored.TransferPieces {
		if uint64(count) > uint64(len(pieces)) {
			return nil, errDamaged
		}

		transfers[i] = planner.Transfer{
			Round:  stored.TransferRounds[i],
			From:   stored.TransferFrom[i],
			To:     stored.TransferTo[i],
			Bytes:  stored.TransferBytes[i],
			Pieces: pieces[:count:count],
		}
		pieces = pieces[count:]
	}
	return transfers, nil
}
