package agent

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/drover/drover/internal/link/linkv1"
)

func TestReadingAheadTakesTheSlotAndGivesItUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		b.a.Put("next", make([]byte, 32<<20))
		b.a.SetHook(func(call string) error {
			if call == "ReadAt" {
				time.Sleep(slotWait / 4) // on the fake clock
			}
			return nil
		})
		wantActive := func(want uint32) {
			t.Helper()
			synctest.Wait()
			if got := b.workers["a"].reportToLeader().Active; got != want {
				t.Errorf("%d slots are taken, want %d", got, want)
			}
		}

		grant := &linkv1.Grant{Order: b.next("a"), Pieces: []*linkv1.Piece{{Names: [][]byte{[]byte("x")}}}}
		grant.Next = []*linkv1.Piece{{Names: [][]byte{[]byte("next")}}}
		must(b.orders().Transfer(t.Context(), &linkv1.TransferRequest{Order: b.next("b"), Ticket: b.sign(grant)}))
		wantActive(1)

		// Reading all of it would take longer than a transfer waits.
		if code := b.copyX(); code != 0 {
			t.Errorf("the next transfer got the fault %v", code)
		}
		wantActive(0)
	})
}
