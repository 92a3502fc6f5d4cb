package queue

import (
	"math"

	"github.com/drover/drover/planner"
)

// usualSpeed is the bytes a second assumed for a transfer between unthrottled disks.
const usualSpeed = 128 << 20

// wire is one direction of a host's link. It starts no job and stops none, but changes which goes first:
// a wire with much work left has to be kept busy, and one that is full would only keep more slots waiting.
type wire struct {
	// width is how many of its jobs fill it.
	width            int
	running, pending int
}

// wires holds those of the hosts whose link has a limit.
type wires struct {
	all []wire
	// out is the index of each disk's wire outwards, or -1. The next is its wire inwards.
	out []int32
}

func newWires(disks []planner.Disk, transfers []planner.Transfer) (w wires) {
	hosts := map[string]int32{}
	var bandwidths []float64
	for _, disk := range disks {
		if _, known := hosts[disk.Host]; !known && disk.HostBandwidth > 0 {
			hosts[disk.Host] = int32(len(bandwidths))
			bandwidths = append(bandwidths, float64(disk.HostBandwidth), float64(disk.HostBandwidth))
		}
	}
	if len(hosts) == 0 {
		return wires{}
	}

	w.all = make([]wire, len(bandwidths))
	for _, disk := range disks {
		out, limited := hosts[disk.Host]
		if !limited {
			out = -1
		}
		w.out = append(w.out, out)
	}

	speeds := make([]float64, len(w.all))
	for i := range transfers {
		t := &transfers[i]
		for _, index := range w.of(t) {
			if index >= 0 {
				w.all[index].pending++
				speeds[index] += min(slotSpeed(&disks[t.From]), slotSpeed(&disks[t.To]))
			}
		}
	}

	for i := range w.all {
		if pending := float64(w.all[i].pending); pending > 0 {
			w.all[i].width = int(min(math.Ceil(bandwidths[i]*pending/speeds[i]), pending))
		}
	}
	return w
}

func slotSpeed(disk *planner.Disk) float64 {
	if disk.Bandwidth == 0 {
		return usualSpeed
	}
	return float64(disk.Bandwidth) / float64(max(disk.Slots, 1))
}

// of returns the two wires that a transfer may use, with -1 for each that it does not.
func (w *wires) of(t *planner.Transfer) [2]int32 {
	if w.all == nil || w.out[t.From] == w.out[t.To] {
		return [2]int32{-1, -1}
	}
	if w.out[t.To] < 0 {
		return [2]int32{w.out[t.From], -1}
	}
	return [2]int32{w.out[t.From], w.out[t.To] + 1}
}

func (w *wires) count(t *planner.Transfer, s state, n int) {
	for _, index := range w.of(t) {
		switch {
		case index < 0:
		case s == running:
			w.all[index].running += n
		case s != done:
			w.all[index].pending += n
		}
	}
}

// rounds returns the most rounds of work that a transfer's wires have left, and whether one of them is full.
func (w *wires) rounds(t *planner.Transfer) (rounds int32, full bool) {
	for _, index := range w.of(t) {
		if index >= 0 {
			wire := &w.all[index]
			rounds = max(rounds, int32((wire.pending+wire.width-1)/wire.width))
			full = full || wire.running >= wire.width
		}
	}
	return rounds, full
}
