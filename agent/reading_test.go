package agent

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/drover/drover/internal/link/linkv1"
)

func TestAComparisonWaitsForASlot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		claims := []*linkv1.Claim{{Names: [][]byte{[]byte("x")}}}

		// wantWait runs an order while a transfer has the disk's only slot.
		wantWait := func(name string, order func() error) {
			w := b.workers["a"]
			b.want(0, w.takeSlot(job{ctx: t.Context()}, nil))
			done := make(chan error, 1)
			go func() { done <- order() }()

			time.Sleep(time.Minute) // on the fake clock
			if len(done) > 0 {
				t.Errorf("%s read the disk without a slot", name)
			}
			w.freeSlot()
			b.want(0, <-done)
			if w.active != 0 {
				t.Errorf("%s kept its slot", name)
			}
		}

		wantWait("Prove", func() error {
			response, err := orders{b.Agent}.Prove(t.Context(), &linkv1.ClaimsRequest{Order: b.order("a", 2, 2, 1, 1), Claims: claims, Hash: true})
			claims[0].Proof = response.Proofs[0]
			return err
		})

		// A survivor that has been touched is read again.
		b.a.Put("x", []byte("granted"))
		wantWait("Confirm", func() error {
			_, err := orders{b.Agent}.Confirm(t.Context(), &linkv1.ClaimsRequest{Order: b.order("a", 2, 2, 2, 1), Claims: claims})
			return err
		})
	})
}
