package agent

import (
	"iter"
	"slices"

	"github.com/drover/drover/internal/link/linkv1"
)

// Reload changes the disks of an agent that has been started. Work goes on where a disk's row is unchanged,
// and a disk that is no longer listed is released. After an error, nothing has changed.
func (a *Agent) Reload(disks []Disk) error {
	// A second agent runs all the checks of a start, and changes no disk.
	trial, err := New(Config{Disks: disks, Private: a.config.Private})
	if err != nil {
		return err
	}
	trial.Close()

	a.mu.Lock()
	defer a.mu.Unlock()
	if err := a.ctx.Err(); err != nil {
		return err
	}

	for _, old := range a.config.Disks {
		if !slices.ContainsFunc(disks, func(d Disk) bool { return d.Name == old.Name }) {
			a.workers[old.Name].setRow(nil)
		}
	}
	for _, disk := range disks {
		if !slices.Contains(a.config.Disks, disk) {
			a.ensureWorker(disk).setRow(&disk)
		}
	}

	a.config.Disks = disks
	return nil
}

// ensureWorker is for a caller that holds mu.
func (a *Agent) ensureWorker(disk Disk) *worker {
	if w := a.workers[disk.Name]; w != nil {
		return w
	}

	w := newWorker(disk, &a.shared, a.metrics)
	w.state = reloading(disk.Name)
	a.workers[disk.Name] = w
	a.running.Go(func() { a.keepChecking(w) })
	return w
}

// listed yields the workers of the table's disks, in its order, with their names.
func (a *Agent) listed() iter.Seq2[string, *worker] {
	return func(yield func(string, *worker) bool) {
		a.mu.RLock()
		defer a.mu.RUnlock()

		for _, disk := range a.config.Disks {
			if !yield(disk.Name, a.workers[disk.Name]) {
				return
			}
		}
	}
}

func reloading(name string) *linkv1.DiskReport {
	return &linkv1.DiskReport{Name: name, Trouble: "its row in its agent's table has changed"}
}

// setRow gives the worker a new row, or none. The worker takes it up by itself, so a hung disk holds up no other.
func (w *worker) setRow(row *Disk) {
	w.mu.Lock()
	defer w.mu.Unlock()

	w.nextRow = row
	w.removed = row == nil
	signal(w.wake)
}

// takeUpRow releases the disk if its row has changed or gone, and reports whether it has one.
func (w *worker) takeUpRow() (listed bool) {
	w.refreshing.Lock()
	defer w.refreshing.Unlock()

	w.mu.Lock()
	row := w.nextRow
	removed := w.removed
	w.nextRow = nil
	w.mu.Unlock()

	if removed || row != nil {
		w.takeOffline(w.disk, reloading(w.Name))
	}
	if row != nil {
		w.mu.Lock()
		w.Disk = *row
		w.mu.Unlock()
	}
	return !removed
}
