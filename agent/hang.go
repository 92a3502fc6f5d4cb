package agent

import (
	"fmt"
	"time"
)

// hangTime is how long a disk may leave a check, or work that was cancelled, unfinished.
const hangTime = 15 * time.Second

// hang returns why the disk counts as hung, or "". The leader then takes it for offline, and stops waiting
// for it. Its fence still waits, so it vouches for no delete until its old work has ended. The caller holds mu.
func (w *worker) hang() string {
	if !w.checking.IsZero() && time.Since(w.checking) > hangTime {
		return fmt.Sprintf("it hangs: its filesystem has not answered for more than %v", hangTime)
	}

	for t := range w.tasks {
		if t.ctx.Err() == nil {
			continue
		}
		if t.overdue.IsZero() {
			t.overdue = time.Now()
		}
		if time.Since(t.overdue) > hangTime {
			return fmt.Sprintf("it hangs: work on it was cancelled more than %v ago, and has not ended", hangTime)
		}
	}
	return ""
}

// check brings the worker's state up to date with the table and the disk.
func (w *worker) check() {
	w.setChecking(time.Now())
	defer w.setChecking(time.Time{})

	if w.takeUpRow() {
		w.refresh()
	}
}

func (w *worker) setChecking(since time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.checking = since
}
