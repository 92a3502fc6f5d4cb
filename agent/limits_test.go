package agent

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
	"github.com/drover/drover/storage/storagetest"
)

// configure gives a disk these options, under a new fence.
func (b *bench) configure(disk string, request *linkv1.PrepareRequest) {
	now := b.workers[disk].fence
	request.Order = b.order(disk, now.term, now.epoch+1, 0, 0)
	request.Protocol = link.Protocol
	must(b.orders().Prepare(b.t.Context(), request))
}

// copyX transfers x from disk a to disk b, and returns the code of its fault.
func (b *bench) copyX() storage.Code {
	response := must(b.orders().Transfer(b.t.Context(), &linkv1.TransferRequest{Order: b.next("b"), Ticket: b.ticket(b.next("a"))}))
	return storage.Code(response.Arrivals[0].Fault.GetCode())
}

func TestOptionsReachATransfer(t *testing.T) {
	type quirks = storagetest.Quirks

	for name, c := range map[string]struct {
		a, b          quirks
		disk          string
		request       *linkv1.PrepareRequest
		without, with storage.Code
	}{
		"the source's waiver":      {quirks{NoLeases: true}, quirks{}, "a", &linkv1.PrepareRequest{Waive: uint32(storage.WaiveWriters)}, storage.Refused, 0},
		"the destination's waiver": {quirks{}, quirks{Tick: time.Second}, "b", &linkv1.PrepareRequest{Waive: uint32(storage.WaiveTimes)}, storage.Refused, 0},
		"verify media":             {quirks{}, quirks{Rot: true}, "b", &linkv1.PrepareRequest{VerifyMedia: true}, 0, storage.Failed},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := newBenchOf(t, c.a, c.b)
				b.configure(c.disk, c.request)
				if got := b.copyX(); got != c.with {
					t.Errorf("with the option, the code is %d", got)
				}

				b = newBenchOf(t, c.a, c.b)
				b.configure(c.disk, c.request)
				b.configure(c.disk, &linkv1.PrepareRequest{})
				if got := b.copyX(); got != c.without {
					t.Errorf("once the option is dropped, the code is %d", got)
				}
			})
		})
	}
}

func TestWaiversReachADelete(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBenchOf(t, storagetest.Quirks{NoLeases: true}, storagetest.Quirks{})
		ticket := b.sign(b.survivor())
		b.wantFault(storage.Refused, must(b.orders().Delete(t.Context(), b.deletion(ticket))))
		b.wantX(true)

		b.configure("a", &linkv1.PrepareRequest{Waive: uint32(storage.WaiveWriters)})
		b.wantFault(0, must(b.orders().Delete(t.Context(), b.deletion(ticket))))
		b.wantX(false)
	})
}

func TestSlots(t *testing.T) {
	for name, c := range map[string]struct {
		own, ordered uint32
		operator     bool
		want         int
	}{
		"the table bounds the leader": {2, 9, false, 2},
		"the leader may give fewer":   {4, 2, false, 2},
		"an operator may give more":   {2, 5, true, 5},
		"a disk that has not said":    {0, 3, false, 3},
		"there is always one":         {2, 0, true, 1},
	} {
		onBench(t, name, func(t *testing.T, b *bench) {
			w := b.workers["a"]
			w.state.Slots = c.own
			b.configure("a", &linkv1.PrepareRequest{Slots: c.ordered, OperatorSlots: c.operator})

			take := func() error { return w.takeSlot(job{ctx: t.Context()}, time.After(slotWait)) }
			for range c.want {
				b.want(0, take())
			}
			b.want(connect.CodeResourceExhausted, take())

			time.AfterFunc(slotWait/2, w.freeSlot)
			b.want(0, take())
		})
	}
}

func TestBandwidth(t *testing.T) {
	const size = 100_000

	for name, c := range map[string]struct {
		disk string
		work func(*bench)
	}{
		"of the source":      {"a", func(b *bench) { b.copyX() }},
		"of the destination": {"b", func(b *bench) { b.copyX() }},
		"of a comparison":    {"a", func(b *bench) { b.prove("a") }},
	} {
		onBench(t, name, func(t *testing.T, b *bench) {
			b.a.Put("x", make([]byte, size))
			b.configure(c.disk, &linkv1.PrepareRequest{Bandwidth: size / 10})

			start := time.Now()
			c.work(b)
			if took := time.Since(start).Round(100 * time.Millisecond); took != 10*time.Second {
				t.Errorf("it took %v", took)
			}
		})
	}

	onBench(t, "is never exceeded to meet a deadline", func(t *testing.T, b *bench) {
		b.configure("a", &linkv1.PrepareRequest{Bandwidth: 10})
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		b.want(connect.CodeUnavailable, withCode(b.workers["a"].options.Pace(ctx, 100)))
	})
}
