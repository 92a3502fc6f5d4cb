package plans

import (
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// Encode returns the stored form of a plan.
func Encode(plan *Plan) *statev1.Plan {
	stored := &statev1.Plan{Disks: plan.DiskNames, Unseen: plan.Unseen, Rounds: uint32(plan.Rounds)}
	stored.BlockSizes = plan.BlockSizes
	stored.Savings = plan.Savings
	stored.Ordered = plan.Ordered
	for _, load := range plan.Disks {
		stored.Room = append(stored.Room, load.Room)
		stored.Used = append(stored.Used, load.Now)
	}

	encodeNames(stored, plan.Moves)
	encodeMoves(stored, plan.Moves)
	encodeTransfers(stored, plan.Transfers)
	return stored
}

// The columns are made at their full size, since a plan can have millions of moves.

func encodeNames(stored *statev1.Plan, moves []planner.Move) {
	size := 0
	for i := range moves {
		size += len(moves[i].Names[0])
	}
	stored.Names = make([]byte, 0, size)
	stored.NameLengths = make([]uint32, 0, len(moves))

	for i := range moves {
		for _, name := range moves[i].Names {
			stored.Names = append(stored.Names, name...)
			stored.NameLengths = append(stored.NameLengths, uint32(len(name)))
		}
	}
}

func encodeMoves(stored *statev1.Plan, moves []planner.Move) {
	stored.MoveNames = make([]uint32, len(moves))
	stored.MoveSizes = make([]int64, len(moves))
	stored.MoveSpaces = make([]int64, len(moves))
	stored.MoveKinds = make([]byte, len(moves))
	stored.MoveRoutes = make([]uint32, len(moves))

	routes := map[*planner.Route]uint32{}
	for i := range moves {
		move := &moves[i]
		if _, known := routes[move.Route]; !known {
			routes[move.Route] = uint32(len(stored.Routes))
			stored.Routes = append(stored.Routes, encodeRoute(move.Route))
		}

		stored.MoveNames[i] = uint32(len(move.Names))
		stored.MoveSizes[i] = move.Size
		stored.MoveSpaces[i] = move.Space
		stored.MoveKinds[i] = byte(move.Kind)
		stored.MoveRoutes[i] = routes[move.Route]
	}
}

func encodeRoute(route *planner.Route) *statev1.Route {
	stored := &statev1.Route{Holders: route.Holders, Target: route.Target}
	for _, hop := range route.Hops {
		stored.Hops = append(stored.Hops, hop.From, hop.To)
	}
	return stored
}

func encodeTransfers(stored *statev1.Plan, transfers []planner.Transfer) {
	pieces := 0
	for i := range transfers {
		pieces += len(transfers[i].Pieces)
	}
	stored.PieceMoves = make([]int32, 0, pieces)
	stored.PieceOffsets = make([]int64, 0, pieces)
	stored.PieceLengths = make([]int64, 0, pieces)

	for i := range transfers {
		transfer := &transfers[i]
		stored.TransferRounds = append(stored.TransferRounds, transfer.Round)
		stored.TransferFrom = append(stored.TransferFrom, transfer.From)
		stored.TransferTo = append(stored.TransferTo, transfer.To)
		stored.TransferBytes = append(stored.TransferBytes, transfer.Bytes)
		stored.TransferPieces = append(stored.TransferPieces, uint32(len(transfer.Pieces)))

		for _, piece := range transfer.Pieces {
			stored.PieceMoves = append(stored.PieceMoves, piece.Move)
			stored.PieceOffsets = append(stored.PieceOffsets, piece.Offset)
			stored.PieceLengths = append(stored.PieceLengths, piece.Length)
		}
	}
}
