package planner

import (
	"context"
	"math"
	"slices"
)

// packer fills one transfer after another, with pieces from one shared array.
type packer struct {
	moves []Move
	whole bool
	// seconds is how long a transfer should take.
	seconds float64
	pieces  []Piece

	// The rest describes the transfer being filled.
	start, nameBytes int
	share, spent     float64
}

func (p *packer) begin(from, to *Disk) {
	p.start, p.nameBytes, p.spent = len(p.pieces), 0, 0
	// However slow the disks, a transfer can carry one range.
	p.share = max(pairShare(from, to), rangeAlign/p.seconds)
}

func (p *packer) count() int { return len(p.pieces) - p.start }

// cost is the seconds that a move takes from offset on. A file never counts for less than its part
// of a transfer's limits, so that those limits do not leave a short transfer at the end.
func (p *packer) cost(m *Move, offset int64) float64 {
	seconds := m.data() / p.share
	if offset > 0 {
		return seconds * float64(m.Size-offset) / float64(m.Size)
	}
	return max(seconds+fileSeconds, p.seconds/maxPieces)
}

// add takes as much of a move, from offset on, as brings the transfer nearest to budget seconds. It
// returns the new offset, and whether that finished the move; if not, the transfer is full.
func (p *packer) add(move int32, offset int64, budget float64) (next int64, finished bool) {
	m := &p.moves[move]
	cost, left, length := p.cost(m, offset), budget-p.spent, m.Size-offset
	empty := p.count() == 0
	if !empty && (p.whole || p.count() == maxPieces || p.nameBytes+m.nameBytes() > maxNameBytes) {
		return offset, false
	}
	// Cutting costs the executor more than a slightly unequal transfer does.
	slack := p.seconds / 16
	switch {
	case p.whole || cost <= left:
	case m.Kind != File || length <= rangeAlign || min(left, cost-left) < slack:
		if !empty && left < cost/2 {
			return offset, false
		}
	default:
		blocks := math.Round(float64(length) * left / cost / rangeAlign)
		length = min(length, max(int64(blocks), 1)*rangeAlign)
	}
	p.pieces = append(p.pieces, Piece{Move: move, Offset: offset, Length: length})
	p.nameBytes += m.nameBytes()
	if next = offset + length; next < m.Size {
		cost -= p.cost(m, next)
	}
	p.spent += cost
	return next, next == m.Size
}

func (p *packer) end(from, to int32) Transfer {
	t := Transfer{From: from, To: to, Pieces: slices.Clip(p.pieces[p.start:])}
	for _, piece := range t.Pieces {
		t.Bytes += piece.Length
	}
	return t
}

// pack turns the legs between each pair of disks into transfers of equal cost, in the order of their
// names, or of the sender's platter. The transfers of a pair are adjacent in the result. turns may be nil.
func (b *builder) pack(ctx context.Context, legs []leg, turns []int32, seconds float64) ([]Transfer, error) {
	p := &packer{moves: b.plan.Moves, whole: b.WholeItems, seconds: seconds}
	p.pieces = make([]Piece, 0, len(legs)+len(legs)/64)
	var transfers []Transfer
	if p.whole {
		transfers = make([]Transfer, 0, len(legs))
	}
	samePair := func(x, y int32) bool { return legs[x].from == legs[y].from && legs[x].to == legs[y].to }
	for pair := range runs(byPair(legs, len(b.disks)), samePair) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}

		sameTurn := func(x, y int32) bool { return turns == nil || turns[legs[x].move] == turns[legs[y].move] }
		for alike := range runs(pair, sameTurn) {
			b.followPlatter(legs, alike)
		}

		from, to := legs[pair[0]].from, legs[pair[0]].to
		p.begin(&b.disks[from], &b.disks[to])
		left := 0.0
		for _, i := range pair {
			left += p.cost(&p.moves[legs[i].move], 0)
		}
		for offset, parts := int64(0), math.Round(left/seconds); len(pair) > 0; parts-- {
			budget := left / max(parts, 1)
			if parts <= 1 {
				budget = 2 * max(seconds, left) // the rest, whatever rounding did
			}
			p.begin(&b.disks[from], &b.disks[to])
			for finished := true; finished && len(pair) > 0; {
				if offset, finished = p.add(legs[pair[0]].move, offset, budget); finished {
					pair, offset = pair[1:], 0
				}
			}
			left -= p.spent
			transfers = append(transfers, p.end(from, to))
			p.renew()
		}
	}
	return transfers, nil
}

// renew starts a new array when the present one is nearly used up, as growing it would copy it.
func (p *packer) renew() {
	if !p.whole && cap(p.pieces)-len(p.pieces) < maxPieces && len(p.pieces) > 16*maxPieces {
		p.pieces = make([]Piece, 0, 32*maxPieces)
	}
}
