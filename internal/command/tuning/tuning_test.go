package tuning

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
	"time"
)

func collectorPercent() uint64 {
	sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func collectUntil(t *testing.T, percent uint64) {
	t.Helper()

	deadline := time.Now().Add(time.Minute)
	for collectorPercent() != percent {
		if time.Now().After(deadline) {
			t.Fatalf("the heap may grow by %d%%, want %d%%", collectorPercent(), percent)
		}
		runtime.GC()
	}
}

// pacing is set once a test has started the pacing, which nothing stops.
var pacing bool

func TestTheOperatorsSettingsStand(t *testing.T) {
	if pacing {
		t.Skip("the collector is being paced already")
	}
	t.Setenv("GOGC", "33")
	t.Setenv("GOMAXPROCS", "1")
	defer debug.SetGCPercent(debug.SetGCPercent(33))
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))

	Apply()

	if collectorPercent() != 33 || runtime.GOMAXPROCS(0) != 1 {
		t.Errorf("GOGC is %d and GOMAXPROCS %d, want 33 and 1", collectorPercent(), runtime.GOMAXPROCS(0))
	}
}

func TestTheCollectorFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	pacing = true
	Apply()
	collectUntil(t, mostPercent)

	large := make([]byte, 4*usualGarbage)
	collectUntil(t, leastPercent)
	runtime.KeepAlive(large)

	collectUntil(t, mostPercent)
}
