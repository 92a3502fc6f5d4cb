package agent

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
	"github.com/drover/drover/storage/storagetest"
)

// slowDrive keeps its gate closed for as long as a test likes, since a gate stays closed while it waits for the drive's counts.
type slowDrive struct {
	slow     atomic.Bool
	asked    chan struct{}
	answered chan struct{}
}

func (d *slowDrive) activity() (storage.Activity, error) {
	if d.slow.Swap(false) {
		close(d.asked)
		<-d.answered
	}
	return storage.Activity{}, nil
}

// closeGateAt holds a job until the gate has closed, once the job has made these calls in this order.
func (d *slowDrive) closeGateAt(disk *storagetest.Memory, calls ...string) {
	disk.SetHook(func(call string) error {
		if len(calls) == 0 || call != calls[0] {
			return nil
		}

		calls = calls[1:]
		if len(calls) > 0 {
			return nil
		}

		d.slow.Store(true)
		select {
		case <-d.asked:
		case <-time.After(time.Minute): // on the fake clock: a gate that no job uses asks nothing
		}
		return nil
	})
}

// wantHeldBack runs a job that must stop at the closed gate. It calls meanwhile, and then lets the job end.
func (d *slowDrive) wantHeldBack(t *testing.T, job, meanwhile func()) {
	t.Helper()

	ended := make(chan struct{})
	go func() {
		defer close(ended)
		job()
	}()

	select {
	case <-d.asked:
	case <-ended:
	}
	synctest.Wait()

	select {
	case <-ended:
		t.Error("the job did not wait at the gate")
	default:
		meanwhile()
	}

	close(d.answered)
	<-ended
}

func onSlowDrive(t *testing.T, disk string, test func(*testing.T, *bench, *slowDrive)) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		d := &slowDrive{asked: make(chan struct{}), answered: make(chan struct{})}
		b.workers[disk].gate = newGate(d.activity)

		test(t, b, d)
		time.Sleep(2 * lingerTime) // on the fake clock, for the gate to be given up
	})
}

func (b *bench) scanA(gentle bool) {
	files := 0
	err := b.orders().Scan(b.t.Context(), &linkv1.ScanRequest{Disk: "a", Gentle: gentle}, func(page *linkv1.ScanResponse) error {
		files += len(page.NameLengths)
		return nil
	})

	if err != nil || files != 2 {
		b.t.Errorf("the scan found %d files, want 2: %v", files, err)
	}
}

func TestAGentleScanListsNothingUntilTheGateOpens(t *testing.T) {
	onSlowDrive(t, "a", func(t *testing.T, b *bench, d *slowDrive) {
		var listed atomic.Bool
		b.a.SetHook(func(call string) error {
			if call == "List" {
				listed.Store(true)
			}
			return nil
		})
		d.slow.Store(true)

		d.wantHeldBack(t, func() { b.scanA(true) }, func() {
			if listed.Load() {
				t.Error("it listed a directory while the gate was closed")
			}
		})

		if !listed.Load() {
			t.Error("it never listed a directory")
		}
	})
}

func TestAGentleScanStopsWhenTheGateCloses(t *testing.T) {
	onSlowDrive(t, "a", func(t *testing.T, b *bench, d *slowDrive) {
		d.closeGateAt(b.a, "List")

		d.wantHeldBack(t, func() { b.scanA(true) }, func() {})
	})
}

// A user waits for such a scan, as in a preview.
func TestAPlainScanBesideAGentleMigrationDoesNotWait(t *testing.T) {
	onSlowDrive(t, "a", func(t *testing.T, b *bench, d *slowDrive) {
		b.configure("a", &linkv1.PrepareRequest{Gentle: true})
		d.slow.Store(true)
		close(d.answered)

		b.scanA(false)

		if !d.slow.Load() {
			t.Error("the scan waited for the drive to be quiet")
		}
	})
}

func TestAGentleTransferStopsReadingBackWhenTheGateCloses(t *testing.T) {
	onSlowDrive(t, "b", func(t *testing.T, b *bench, d *slowDrive) {
		b.configure("b", &linkv1.PrepareRequest{Gentle: true})

		// The reads before the first write are of the disk's marker.
		d.closeGateAt(b.b, "WriteAt", "ReadAt")

		d.wantHeldBack(t, func() { b.copyX() }, func() {})

		if got := string(b.b.Files(false)["x"]); got != "granted" {
			t.Errorf("the copy holds %q", got)
		}
	})
}
