package agent

import (
	"time"

	"github.com/drover/drover/storage"
)

// verdict is what the drives did while the gate was closed.
type verdict int

const (
	heardNobody verdict = iota
	heardOthers
	// heardOurselves means that our own work did not stop in time, so nothing is known.
	heardOurselves
)

const (
	lookEvery = 10 * time.Millisecond
	// burstGap is the silence that ends a burst of requests.
	burstGap = 25 * time.Millisecond
	// readAheadTime bounds how long the kernel reads on for us after we have stopped.
	readAheadTime = 200 * time.Millisecond
	// longestListen bounds the wait for our own work to stop, and then for the drives to have written it.
	longestListen = 2 * time.Second
)

// listen watches the drives until they have been quiet for so long, or show another program.
func (g *gate) listen(quiet time.Duration) verdict {
	began := time.Now()
	var h hearing

	for ; ; time.Sleep(lookEvery) {
		// Drives that have gone say nothing, and the work will find that out.
		counts, _ := g.activity()

		if h.began.IsZero() || g.hasWorked() {
			if time.Since(began) > longestListen {
				return heardOurselves
			}
			h = hearing{began: time.Now(), lastActive: time.Now(), last: counts}
			continue
		}

		if h.showsOthers(counts) {
			return heardOthers
		}
		if time.Since(h.lastActive) >= quiet {
			return heardNobody
		}
	}
}

// hearing is what the drives have done since our own work stopped.
type hearing struct {
	began, lastActive time.Time
	last              storage.Activity
	// bursts counts those that began after a silence. The one before the first silence is the end of our own.
	bursts int
}

func (h *hearing) showsOthers(counts storage.Activity) bool {
	if counts == h.last && counts.Pending == 0 {
		return false
	}

	hasRead := counts.Reads != h.last.Reads
	if time.Since(h.lastActive) > burstGap {
		h.bursts++
	}
	h.last = counts
	h.lastActive = time.Now()

	if hasRead && (h.bursts > 0 || time.Since(h.began) > readAheadTime) {
		return true
	}

	// One burst of writes may be the filesystem's commit of our own.
	return h.bursts > 1 || time.Since(h.began) > longestListen
}
