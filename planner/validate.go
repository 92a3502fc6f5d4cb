package planner

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/drover/drover/coloring"
)

var errOverfull = errors.New("disk is overfilled")

// Validate carries a plan out on paper. It checks that no disk exceeds its slots or its room, that
// every source holds what it sends, that ranges tile their files, and that every move reaches its
// target. It shares no logic with the schedulers, and [Build] applies it to every plan.
func Validate(disks []Disk, plan *Plan) error {
	_, err := replayPlan(disks, plan)
	return err
}

// The states of a hop. A finished one holds its last round plus one.
const (
	hopUnstarted = 0
	hopUnderway  = -1
)

type replay struct {
	disks []Disk
	plan  *Plan
	loads []Load
	// state has an entry for each hop; those of a move start at first.
	first, state []int32
	// cut holds the ranges seen of each hop that is underway.
	cut map[int32]*ranges
	// freed is the space that comes back when the round ends.
	freed []refund
}

type ranges struct {
	pieces []Piece
	bytes  int64
}

type refund struct {
	disk  int32
	bytes int64
}

// replayPlan validates a plan and returns what it does to each disk.
func replayPlan(disks []Disk, plan *Plan) ([]Load, error) {
	if plan == nil || len(plan.Disks) != len(disks) {
		return nil, errors.New("the plan is not for these disks")
	}
	r := &replay{disks: disks, plan: plan, loads: make([]Load, len(disks)), cut: map[int32]*ranges{}}
	if err := r.start(); err != nil {
		return nil, err
	}
	roundOf := make([]int32, len(plan.Transfers))
	for i := range plan.Transfers {
		t := &plan.Transfers[i]
		if roundOf[i] = t.Round; t.Round < 0 || i > 0 && t.Round < roundOf[i-1] {
			return nil, fmt.Errorf("transfer %d is out of order", i)
		}
		if i > 0 && t.Round > roundOf[i-1] {
			r.endRound()
		}
		if err := r.transfer(t); err != nil {
			return nil, fmt.Errorf("transfer %d, in round %d: %w", i, t.Round, err)
		}
	}
	r.endRound()
	for i := range plan.Moves {
		if !r.finished(int32(i)) {
			return nil, fmt.Errorf("item %q does not reach its target", plan.Moves[i].Names[0])
		}
	}
	slots, edges := multigraph(disks, plan.Transfers)
	if err := coloring.ValidateSchedule(slots, edges, roundOf, plan.Rounds); err != nil {
		return nil, fmt.Errorf("check slots: %w", err)
	}
	return r.loads, nil
}

func (r *replay) start() error {
	for d, load := range r.plan.Disks {
		if capacity := r.disks[d].Capacity; capacity > 0 && load.Room > capacity-load.Now {
			return fmt.Errorf("disk %s has less room than the plan counts on", r.disks[d].Name)
		}
		r.loads[d] = Load{Now: load.Now, Peak: load.Now, End: load.Now, Room: load.Room}
	}
	r.first = make([]int32, len(r.plan.Moves)+1)
	for i := range r.plan.Moves {
		m := &r.plan.Moves[i]
		if len(m.Names) == 0 || m.Route == nil || m.Size < 0 || m.Space < 0 {
			return fmt.Errorf("move %d is malformed", i)
		}
		if err := r.checkRoute(m.Route); err != nil {
			return fmt.Errorf("item %q: %w", m.Names[0], err)
		}
		if r.first[i+1] = r.first[i] + int32(len(m.Route.Hops)); len(m.Route.Hops) == 0 {
			r.dropSurplus(m)
		}
	}
	r.state = make([]int32, r.first[len(r.plan.Moves)])
	r.endRound()
	return nil
}

func hopTo(hops []Hop, disk int32) int {
	return slices.IndexFunc(hops, func(h Hop) bool { return h.To == disk })
}

// parksFrom reports whether one of hops parks the item and so frees disk.
func parksFrom(route *Route, hops []Hop, disk int32) bool {
	return !route.wants(disk) && slices.ContainsFunc(hops, func(h Hop) bool { return h.From == disk && !route.wants(h.To) })
}

func (r *replay) checkRoute(route *Route) error {
	unknown := func(d int32) bool { return d < 0 || int(d) >= len(r.disks) }
	if len(route.Holders) == 0 || len(route.Target) == 0 {
		return errors.New("it has no holder or no target")
	}
	if slices.ContainsFunc(route.Holders, unknown) || slices.ContainsFunc(route.Target, unknown) {
		return ErrUnknownDisk
	}
	for i, hop := range route.Hops {
		switch {
		case unknown(hop.From) || unknown(hop.To):
			return ErrUnknownDisk
		case r.disks[hop.From].Unavailable || !r.disks[hop.To].receives():
			return fmt.Errorf("disk %s cannot send it to %s now", r.disks[hop.From].Name, r.disks[hop.To].Name)
		case slices.Contains(route.Holders, hop.To) || hopTo(route.Hops, hop.To) != i:
			return fmt.Errorf("disk %s already holds it", r.disks[hop.To].Name)
		case !slices.Contains(route.Holders, hop.From) && hopTo(route.Hops[:i], hop.From) < 0,
			parksFrom(route, route.Hops[:i], hop.From):
			return fmt.Errorf("source %s does not hold it", r.disks[hop.From].Name)
		}
	}
	for _, d := range route.Target {
		if !slices.Contains(route.Holders, d) && hopTo(route.Hops, d) < 0 {
			return fmt.Errorf("nothing brings it to disk %s", r.disks[d].Name)
		}
	}
	return nil
}

func (r *replay) transfer(t *Transfer) error {
	var bytes int64
	for _, piece := range t.Pieces {
		if piece.Move < 0 || int(piece.Move) >= len(r.plan.Moves) {
			return fmt.Errorf("there is no move %d", piece.Move)
		}
		if err := r.piece(t, piece); err != nil {
			return fmt.Errorf("item %q: %w", r.plan.Moves[piece.Move].Names[0], err)
		}
		bytes += piece.Length
	}
	if len(t.Pieces) == 0 || bytes != t.Bytes {
		return errors.New("it is empty, or its bytes are not the sum of its pieces")
	}
	from, to := &r.loads[t.From], &r.loads[t.To]
	from.BytesOut, to.BytesIn = from.BytesOut+bytes, to.BytesIn+bytes
	from.Transfers, to.Transfers = from.Transfers+1, to.Transfers+1
	return nil
}

func (r *replay) piece(t *Transfer, piece Piece) error {
	m := &r.plan.Moves[piece.Move]
	hops, state := m.Route.Hops, r.state[r.first[piece.Move]:]
	h := slices.Index(hops, Hop{t.From, t.To})
	if h < 0 || state[h] > 0 {
		return errors.New("its route has no such hop left")
	}
	if supply := hopTo(hops, t.From); supply >= 0 && (state[supply] <= 0 || state[supply] > t.Round) {
		return fmt.Errorf("source %s does not hold it yet", r.disks[t.From].Name)
	}
	for i := range hops {
		if state[i] > 0 && parksFrom(m.Route, hops[i:i+1], t.From) {
			return fmt.Errorf("source %s no longer holds it", r.disks[t.From].Name)
		}
	}
	if state[h] == hopUnstarted {
		state[h] = hopUnderway
		load := &r.loads[t.To]
		load.End += r.disks[t.To].Takes(m.Space)
		load.Peak = max(load.Peak, load.End)
		if m.Space > 0 && load.End-load.Now > load.Room {
			return fmt.Errorf("%w: %s", errOverfull, r.disks[t.To].Name)
		}
	}
	if done, err := r.cover(r.first[piece.Move]+int32(h), m.Size, piece); !done {
		return err
	}
	state[h] = t.Round + 1
	if parksFrom(m.Route, hops[h:h+1], t.From) {
		r.free(t.From, m)
	}
	if r.finished(piece.Move) {
		r.dropSurplus(m)
	}
	return nil
}

// cover records a range of a hop, and reports whether the ranges now tile the file.
func (r *replay) cover(hop int32, size int64, piece Piece) (bool, error) {
	seen := r.cut[hop]
	if seen == nil && piece.Offset == 0 && piece.Length == size {
		return true, nil
	}
	if piece.Offset < 0 || piece.Offset%rangeAlign != 0 || piece.Length <= 0 || piece.Length > size-piece.Offset {
		return false, fmt.Errorf("bad range of %d bytes at %d", piece.Length, piece.Offset)
	}
	if seen == nil {
		seen = &ranges{}
		r.cut[hop] = seen
	}
	seen.pieces = append(seen.pieces, piece)
	if seen.bytes += piece.Length; seen.bytes < size {
		return false, nil
	}
	delete(r.cut, hop)
	slices.SortFunc(seen.pieces, func(a, b Piece) int { return cmp.Compare(a.Offset, b.Offset) })
	var end int64
	for _, p := range seen.pieces {
		if p.Offset != end {
			return false, fmt.Errorf("ranges overlap or leave a gap at %d", end)
		}
		end += p.Length
	}
	return true, nil
}

func (r *replay) finished(move int32) bool {
	return !slices.ContainsFunc(r.state[r.first[move]:r.first[move+1]], func(state int32) bool { return state <= 0 })
}

// dropSurplus frees the copies outside the target that parking has not freed already.
func (r *replay) dropSurplus(m *Move) {
	drop := func(d int32) {
		if !m.Route.wants(d) && !parksFrom(m.Route, m.Route.Hops, d) {
			r.free(d, m)
		}
	}
	for _, d := range m.Route.Holders {
		drop(d)
	}
	for _, hop := range m.Route.Hops {
		drop(hop.To)
	}
}

func (r *replay) free(disk int32, m *Move) {
	bytes := m.Frees(r.disks, disk)
	if last := len(r.freed) - 1; last >= 0 && r.freed[last].disk == disk {
		r.freed[last].bytes += bytes
		return
	}
	r.freed = append(r.freed, refund{disk, bytes})
}

func (r *replay) endRound() {
	for _, f := range r.freed {
		r.loads[f.disk].End -= f.bytes
	}
	r.freed = r.freed[:0]
}
