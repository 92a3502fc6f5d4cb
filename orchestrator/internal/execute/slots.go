package execute

import (
	"context"
	"slices"

	"github.com/drover/drover/planner"
)

// slots shares each disk's slots between transfers and comparisons, in the order in which they ask.
// The agents keep the limit whatever they are told. This spares them orders that would have to wait.
type slots []chan struct{}

func newSlots(disks []planner.Disk) (s slots) {
	for _, disk := range disks {
		s = append(s, make(chan struct{}, disk.Slots))
	}
	return s
}

// take waits for a slot on each disk. It takes them in one order, so that no two callers wait for each other.
func (s slots) take(ctx context.Context, disks ...int32) (free func(), err error) {
	var taken []int32
	free = func() {
		for _, disk := range taken {
			<-s[disk]
		}
	}

	for _, disk := range slices.Sorted(slices.Values(disks)) {
		select {
		case s[disk] <- struct{}{}:
			taken = append(taken, disk)
		case <-ctx.Done():
			free()
			return nil, ctx.Err()
		}
	}
	return free, nil
}
