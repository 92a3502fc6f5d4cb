package page

import (
	"cmp"
	"math"
	"slices"
	"sync/atomic"

	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/planner"
)

// A picture has about cellBudget cells at most, however many rounds there are.
const cellBudget, fewestColumns, mostColumns = 1 << 17, 8, 160

// Picture follows a plan's progress in a grid of disks by groups of rounds. The
// run reports to it, at constant cost, while others read it.
type Picture struct {
	rounds, columns int
	names           []string
	disks           []pictured
}

type pictured struct {
	slots int
	// cells is nil for a disk without transfers.
	cells        []cell
	used, target atomic.Int64
}

type cell struct {
	planned        int32
	running, ended atomic.Int32
}

// NewPicture starts with nothing done. It keeps no reference to the plan.
func NewPicture(disks []planner.Disk, plan *planner.Plan) *Picture {
	p := &Picture{rounds: plan.Rounds, disks: make([]pictured, len(disks))}
	p.columns = min(plan.Rounds, mostColumns, max(cellBudget/max(len(disks), 1), fewestColumns))
	for i, disk := range disks {
		p.names, p.disks[i].slots = append(p.names, disk.Name), max(disk.Slots, 1)
		p.disks[i].used.Store(plan.Disks[i].Now)
		p.disks[i].target.Store(plan.Disks[i].Now)
	}
	for i := range plan.Transfers {
		t := &plan.Transfers[i]
		for _, disk := range [2]int32{t.From, t.To} {
			if p.disks[disk].cells == nil {
				p.disks[disk].cells = make([]cell, p.columns)
			}
			p.cell(disk, t).planned++
		}
	}
	for i := range plan.Moves {
		eachChange(&plan.Moves[i], func(disk int32, bytes int64) { p.disks[disk].target.Add(bytes) })
	}
	return p
}

func (p *Picture) cell(disk int32, t *planner.Transfer) *cell {
	return &p.disks[disk].cells[int(int64(t.Round)*int64(p.columns)/int64(p.rounds))]
}

// firstRound returns the first round of a column.
func (p *Picture) firstRound(column int) int {
	return int((int64(column)*int64(p.rounds) + int64(p.columns) - 1) / int64(p.columns))
}

// eachChange reports the space that a whole move takes or frees on each disk.
func eachChange(move *planner.Move, change func(disk int32, bytes int64)) {
	for _, disk := range move.Route.Target {
		if !slices.Contains(move.Route.Holders, disk) {
			change(disk, move.Space)
		}
	}
	for _, disk := range move.Route.Holders {
		if !slices.Contains(move.Route.Target, disk) {
			change(disk, -move.Space)
		}
	}
}

// Run counts an attempt at a transfer: 1 as it starts, and -1 as it stops.
func (p *Picture) Run(t *planner.Transfer, n int32) {
	p.cell(t.From, t).running.Add(n)
	p.cell(t.To, t).running.Add(n)
}

// End notes that a transfer will not be tried again.
func (p *Picture) End(t *planner.Transfer) {
	p.cell(t.From, t).ended.Add(1)
	p.cell(t.To, t).ended.Add(1)
}

// Settle notes that a move has ended, at its target or where it began.
func (p *Picture) Settle(move *planner.Move, arrived bool) {
	eachChange(move, func(disk int32, bytes int64) {
		if arrived {
			p.disks[disk].used.Add(bytes)
		} else {
			p.disks[disk].target.Add(-bytes)
		}
	})
}

// Fill is a disk's bytes in use, going by the moves that have ended, and at the plan's end.
type Fill struct{ Used, Target int64 }

// Fills returns each disk's fill by name. It leaves out an idle disk with no bytes, which may only have been offline.
func (p *Picture) Fills() map[string]Fill {
	fills := make(map[string]Fill, len(p.names))
	for i, name := range p.names {
		if fill := (Fill{p.disks[i].used.Load(), p.disks[i].target.Load()}); fill != (Fill{}) || p.disks[i].cells != nil {
			fills[name] = fill
		}
	}
	return fills
}

// Schedule is a picture at one moment.
type Schedule struct {
	Migration uint64 `json:"migration"`
	// Starts holds each column's first round, and then the number of rounds.
	Starts []int `json:"starts"`
	// Rows has the bottleneck first, and then the busiest disks.
	Rows []scheduleRow `json:"rows"`
}

type scheduleRow struct {
	Disk       string `json:"disk"`
	Bottleneck bool   `json:"bottleneck,omitempty"`
	Transfers  int    `json:"transfers"`
	Ended      int    `json:"ended"`
	Slots      int    `json:"slots"`
	// Cells has two bytes a column. The first is the percentage of the slots that
	// the plan uses; the second that of the transfers which have ended, plus runningBit.
	Cells []byte `json:"cells"`
}

const runningBit = 128

// Schedule reads the picture. Unless the run is live, no transfer shows as running.
func (p *Picture) Schedule(migration uint64, bottleneck []string, live bool) *Schedule {
	if p.columns == 0 {
		return nil
	}
	s := &Schedule{Migration: migration}
	for column := range p.columns + 1 {
		s.Starts = append(s.Starts, p.firstRound(column))
	}
	marked := map[string]bool{}
	for _, name := range bottleneck {
		marked[name] = true
	}
	for i := range p.disks {
		d := &p.disks[i]
		if d.cells == nil {
			continue
		}
		row := scheduleRow{Disk: show.Name(p.names[i]), Bottleneck: marked[p.names[i]], Slots: d.slots, Cells: make([]byte, 2*p.columns)}
		for column := range d.cells {
			c := &d.cells[column]
			planned, ended, room := int(c.planned), int(c.ended.Load()), float64(d.slots)*float64(s.Starts[column+1]-s.Starts[column])
			row.Transfers, row.Ended = row.Transfers+planned, row.Ended+ended
			row.Cells[2*column], row.Cells[2*column+1] = byte(min(math.Ceil(100*float64(planned)/room), 100)), byte(100*ended/max(planned, 1))
			if live && c.running.Load() > 0 {
				row.Cells[2*column+1] |= runningBit
			}
		}
		s.Rows = append(s.Rows, row)
	}
	slices.SortStableFunc(s.Rows, func(a, b scheduleRow) int { return cmp.Compare(b.weight(), a.weight()) })
	return s
}

func (r scheduleRow) weight() float64 {
	if r.Bottleneck {
		return math.Inf(1)
	}
	return float64(r.Transfers) / float64(r.Slots)
}
