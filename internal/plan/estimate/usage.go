package estimate

import (
	"math"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// These are what a transfer costs however high the bandwidth: for its calls and syncs, for each file, and for each byte of a hole.
const (
	transferSeconds = 0.005
	fileSeconds     = 0.00025
	holeSeconds     = 1.0 / (2560 << 20)
)

// cluster is the disks, and the throttles that data passes through. The first throttles are the disks' own.
type cluster struct {
	disks     []planner.Disk
	throttles []throttle
	// out is the throttle of each disk's host on the way out. The next is that on the way in.
	out []int32
}

// throttle is unlimited if its bandwidth is 0.
type throttle struct {
	kind      droverv1.Limit_Kind
	name      string
	bandwidth float64
}

func newCluster(disks []planner.Disk) *cluster {
	c := &cluster{disks: disks}
	for _, disk := range disks {
		c.throttles = append(c.throttles, throttle{droverv1.Limit_KIND_DISK, disk.Name, float64(disk.Bandwidth)})
	}

	hosts := map[string]int32{}
	for _, disk := range disks {
		if _, known := hosts[disk.Host]; !known {
			hosts[disk.Host] = int32(len(c.throttles))
			c.throttles = append(c.throttles,
				throttle{droverv1.Limit_KIND_HOST_OUT, disk.Host, float64(disk.HostBandwidth)},
				throttle{droverv1.Limit_KIND_HOST_IN, disk.Host, float64(disk.HostBandwidth)})
		}
		c.out = append(c.out, hosts[disk.Host])
	}
	return c
}

// flow is one transfer.
type flow struct {
	from, to int32
	// passed holds the count throttles that limit it, and speed is the lowest of their bandwidths.
	passed [4]int32
	count  int
	speed  float64
	// bytes is its payload, and overhead the seconds that it takes at any bandwidth.
	bytes, overhead float64
}

func (f *flow) throttles() []int32 { return f.passed[:f.count] }

// seconds is how long the flow holds its slots if it has its throttles to itself.
func (f *flow) seconds() float64 { return max(f.bytes/f.speed, f.overhead) }

func (c *cluster) flowOf(plan *planner.Plan, t *planner.Transfer) flow {
	f := flow{from: t.From, to: t.To, speed: math.Inf(1), bytes: float64(Payload(plan, t.Pieces))}
	f.overhead = transferSeconds + fileSeconds*float64(len(t.Pieces)) + holeSeconds*(float64(t.Bytes)-f.bytes)

	way := []int32{t.From, t.To, c.out[t.From], c.out[t.To] + 1}
	if c.out[t.From] == c.out[t.To] {
		way = way[:2]
	}
	for _, i := range way {
		if bandwidth := c.throttles[i].bandwidth; bandwidth > 0 {
			f.passed[f.count] = i
			f.count++
			f.speed = min(f.speed, bandwidth)
		}
	}
	return f
}

// usage adds up the bytes through each throttle, and the seconds for which each disk's slots are held.
type usage struct {
	*cluster
	bytes, held []float64
}

func (c *cluster) newUsage() *usage {
	return &usage{cluster: c, bytes: make([]float64, len(c.throttles)), held: make([]float64, len(c.disks))}
}

func (u *usage) add(f *flow) {
	for _, i := range f.throttles() {
		u.bytes[i] += f.bytes
	}
	u.held[f.from] += f.seconds()
	u.held[f.to] += f.seconds()
}

func (u *usage) tightestThrottle() (seconds float64, limit *droverv1.Limit) {
	for i, t := range u.throttles {
		if t.bandwidth > 0 && u.bytes[i]/t.bandwidth > seconds {
			seconds = u.bytes[i] / t.bandwidth
			limit = &droverv1.Limit{Kind: t.kind, Name: t.name, Bytes: int64(u.bytes[i]), Bandwidth: int64(t.bandwidth)}
		}
	}
	return seconds, limit
}

// tightest returns the throttle or the slots that need longest, and their seconds.
func (u *usage) tightest() (seconds float64, limit *droverv1.Limit) {
	seconds, limit = u.tightestThrottle()

	// A single slot is held for as long as the bandwidth needs, and then it is the bandwidth that is short.
	for d, disk := range u.disks {
		if held := u.held[d] / float64(max(disk.Slots, 1)); held > seconds*1.02 {
			seconds = held
			limit = &droverv1.Limit{Kind: droverv1.Limit_KIND_SLOTS, Name: disk.Name}
		}
	}
	return seconds, limit
}
