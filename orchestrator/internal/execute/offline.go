package execute

import (
	"slices"
	"time"
)

// checkOnline tells the queue which disks can be used, and returns the signal of the next change.
func (r *Run) checkOnline() (changed <-chan struct{}) {
	changed = r.executor.Disks.Changed()

	for i, name := range r.plan.DiskNames {
		online := r.executor.Disks.Online(name)
		if online != r.online[i] {
			r.online[i] = online
			r.queue.SetOnline(int32(i), online)
		}
	}
	return changed
}

// lacksDisk reports whether a disk that is needed has been offline for the grace period.
func (r *Run) lacksDisk() bool {
	return slices.ContainsFunc(r.neededOffline(), func(disk int32) bool {
		since := r.executor.Disks.Since(r.plan.DiskNames[disk])
		return time.Since(since) > r.executor.Settings.Grace
	})
}

// neededOffline returns the offline disks that an unsettled move involves.
func (r *Run) neededOffline() (needed []int32) {
	for disk, online := range r.online {
		if !online && r.isNeeded(int32(disk)) {
			needed = append(needed, int32(disk))
		}
	}
	return needed
}

// isNeeded goes on from where its last search stopped, since moves only ever settle.
func (r *Run) isNeeded(disk int32) bool {
	for ; r.firstNeed[disk] < len(r.plan.Moves); r.firstNeed[disk]++ {
		move := r.firstNeed[disk]
		if r.pass.Settled.Has(int32(move)) {
			continue
		}
		if slices.Contains(r.deletions.factsOf(r.plan.Moves[move].Route).needs, disk) {
			return true
		}
	}
	return false
}
