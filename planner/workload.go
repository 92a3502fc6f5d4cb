package planner

import (
	"math"
	"slices"
)

// anySender stands for the source of data that any of several holders may send.
const anySender = -1

// workload is the seconds for which transfers keep each disk and each host's link busy.
// A transfer holds a slot on both its disks for as long as its slower end needs.
type workload struct {
	disks []Disk
	host  []int32
	// seconds has an entry for each disk, then one for each host's way out, then one for its way in.
	seconds []float64
	// peak is at least the largest of them.
	peak float64
	// sharpness is how often an entry is squared to give its weight. The higher, the more only the busiest count.
	sharpness int
}

// burden is the seconds that some data adds to an entry of a workload.
type burden struct {
	entry   int
	seconds float64
}

const fullSharpness = 7

func newWorkload(disks []Disk) *workload {
	return &workload{
		disks:     disks,
		host:      number(disks, func(d *Disk) string { return d.Host }),
		seconds:   make([]float64, 3*len(disks)),
		sharpness: fullSharpness,
	}
}

// uneven reports whether it can matter to a transfer's speed which disks it is between.
func uneven(disks []Disk) bool {
	return slices.ContainsFunc(disks, func(d Disk) bool { return d.HostBandwidth > 0 || d.Bandwidth != disks[0].Bandwidth })
}

// burdens returns what a transfer adds to its two disks and their two links.
func (w *workload) burdens(from, to int32, data float64, files int) (list [4]burden) {
	n := len(w.disks)
	receiver := &w.disks[to]
	list[0] = burden{int(to), receiver.seconds(data, files)}
	if receiver.HostBandwidth > 0 && (from == anySender || w.host[from] != w.host[to]) {
		list[1] = burden{2*n + int(w.host[to]), data / float64(receiver.HostBandwidth)}
	}
	if from == anySender {
		return list
	}

	sender := &w.disks[from]
	held := data / topSpeed(sender, receiver)
	list[0].seconds = max(list[0].seconds, held/float64(receiver.slots()))
	list[2] = burden{int(from), max(sender.seconds(data, files), held/float64(sender.slots()))}
	if sender.HostBandwidth > 0 && w.host[from] != w.host[to] {
		list[3] = burden{n + int(w.host[from]), data / float64(sender.HostBandwidth)}
	}
	return list
}

// add takes on a transfer, or with sign -1 takes it off.
func (w *workload) add(burdens [4]burden, sign float64) {
	for _, b := range burdens {
		w.seconds[b.entry] += sign * b.seconds
		w.peak = max(w.peak, w.seconds[b.entry])
	}
}

// end is when the last of the disks and links that a transfer uses would be done.
func (w *workload) end(burdens [4]burden) (seconds float64) {
	for _, b := range burdens {
		if b.seconds > 0 {
			seconds = max(seconds, w.seconds[b.entry]+b.seconds)
		}
	}
	return seconds
}

// strain is how much a transfer raises the sum of a high power of all entries. To choose the least
// strain each time keeps the largest entry low, and spares the entries that are close behind it.
func (w *workload) strain(burdens [4]burden) (strain float64) {
	for _, b := range burdens {
		if b.seconds > 0 {
			strain += w.strainOf(b)
		}
	}
	return strain
}

func (w *workload) strainOf(b burden) float64 {
	return w.weight(w.seconds[b.entry]+b.seconds) - w.weight(w.seconds[b.entry])
}

func (w *workload) weight(seconds float64) float64 {
	// Beyond these ratios the power would leave the range of a float.
	const least, most = 1.0 / 64, 64

	weight := min(max(seconds/max(w.peak, math.SmallestNonzeroFloat32), least), most)
	for range w.sharpness {
		weight *= weight
	}
	return weight
}
