package tuning

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// usualGarbage is what may pile up between two collections.
	usualGarbage = 48 << 20
	// A large heap may grow by leastPercent. mostPercent bounds the growth of a small one, should its next pacing come late.
	leastPercent, mostPercent = 80, 400
)

// paceCollector sets the goal of the next collection, and has itself called again after that. Each transfer
// leaves megabytes of messages behind, so by default a small heap would be collected many times a second.
func paceCollector() {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(percentFor(live[0].Value.Uint64()))

	// A smaller object could share its block with one that stays.
	garbage := new([64]byte)
	runtime.AddCleanup(garbage, func(struct{}) { paceCollector() }, struct{}{})
}

// percentFor returns by how much a heap with so many live bytes may grow.
func percentFor(live uint64) int {
	percent := 100 * usualGarbage / max(live, 1)
	return int(min(max(percent, leastPercent), mostPercent))
}
