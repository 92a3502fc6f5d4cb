package planner

import "math"

// The cost model is in seconds. Only ratios matter, except where a disk has a real bandwidth.
const (
	// slotRate is the bytes a second assumed for one slot of an unthrottled disk.
	slotRate = 128 << 20
	// fileSeconds is the fixed cost of a file.
	fileSeconds = float64(32<<10) / slotRate
	// holeDiscount is how much cheaper a byte of a hole is than a byte of data.
	holeDiscount = 20

	// crowdedShare is the share of its disks' slots that a crowded job keeps busy on average.
	crowdedShare = 0.6

	rangeAlign   = 64 << 10
	maxPieces    = 1024
	maxNameBytes = 256 << 10
	maxTransfers = 2_000_000

	minPieceBytes, maxPieceBytes = 8 << 20, 256 << 20
)

// share is the bytes a second of one slot while all of the disk's slots are busy.
func (d *Disk) share() float64 {
	if d.Bandwidth == 0 {
		return slotRate
	}
	return float64(d.Bandwidth) / float64(d.slots())
}

// seconds is how long the whole disk is busy with the given data and number of files.
func (d *Disk) seconds(data float64, files int) float64 {
	return (data/d.share() + float64(files)*fileSeconds) / float64(d.slots())
}

// dataCost is the bytes that copying a file is worth.
func dataCost(size, space int64) float64 { return float64(min(size, space+size/holeDiscount)) }

func (m *Move) data() float64 { return dataCost(m.Size, m.Space) }

func (m *Move) nameBytes() int {
	n := 0
	for _, name := range m.Names {
		n += len(name)
	}
	return n
}

// pairShare is the bytes a second of a transfer between two disks whose slots are all busy.
func pairShare(from, to *Disk) float64 {
	share := min(from.share(), to.share())
	switch {
	case from.Bandwidth == 0:
		share = to.share()
	case to.Bandwidth == 0:
		share = from.share()
	}
	return min(share, linkSpeed(from, to))
}

// topSpeed is the most bytes a second that the stated limits allow between two disks.
func topSpeed(from, to *Disk) float64 {
	return min(orInfinite(from.Bandwidth), orInfinite(to.Bandwidth), linkSpeed(from, to))
}

func linkSpeed(from, to *Disk) float64 {
	if from.HostBandwidth == 0 && to.HostBandwidth == 0 || from.Host == to.Host {
		return math.Inf(1)
	}
	return min(orInfinite(from.HostBandwidth), orInfinite(to.HostBandwidth))
}

func orInfinite(bandwidth int64) float64 {
	if bandwidth == 0 {
		return math.Inf(1)
	}
	return float64(bandwidth)
}

// pieceSeconds chooses how long a transfer should take. Short ones waste less at the end of the
// job and when disks wait for each other; long ones spend less on syncs and calls.
func (b *builder) pieceSeconds(legs []leg) float64 {
	busy := make([]float64, len(b.disks))
	total := 0.0
	for _, l := range legs {
		seconds := b.plan.Moves[l.move].data()/pairShare(&b.disks[l.from], &b.disks[l.to]) + fileSeconds
		busy[l.from] += seconds
		busy[l.to] += seconds
		total += seconds
	}
	length, busiest, taking, slots := fileSeconds, &b.disks[legs[0].from], 0, 0.0
	for d := range b.disks {
		if busy[d] > 0 {
			taking, slots = taking+1, slots+float64(b.disks[d].slots())
		}
		if seconds := busy[d] / float64(b.disks[d].slots()); seconds > length {
			length, busiest = seconds, &b.disks[d]
		}
	}
	shortest, longest := minPieceBytes/busiest.share(), maxPieceBytes/busiest.share()
	// In a crowded job, a disk that changes partner often has to wait for another transfer to end.
	crowded := taking > 2 && 2*total > crowdedShare*length*slots
	var piece float64
	switch throttled := busiest.Bandwidth > 0; {
	case throttled && crowded:
		piece = 0.2 // the throttle makes good a wait that short
	case throttled:
		piece = min(max(length/100, 0.2), 1)
	case busiest.Rotates && crowded:
		piece = max(length/64, longest/4)
	case busiest.Rotates:
		piece = longest
	case crowded:
		piece = max(length/64, shortest)
	default:
		// In a short job, syncs cost more than a ragged end does.
		piece = max(length/32, min(length/8, 8*shortest), shortest)
	}
	// A full batch of small files should last as long as any other transfer.
	piece = min(piece, longest, total/float64(len(legs))*maxPieces)
	piece = max(piece, total/maxTransfers)
	// A whole number of rounds keeps every slot of the busiest disk at work to the end.
	return max(length/math.Ceil(length/piece), min(piece, shortest/8, 0.1))
}
