package agent

import (
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/link/linkv1"
)

func (b *bench) sendX(crossesHosts bool) error {
	pieces := []*linkv1.Piece{{Names: [][]byte{[]byte("x")}}}
	ticket := b.sign(&linkv1.Grant{Order: b.next("a"), Reader: "reader", Pieces: pieces, CrossesHosts: crossesHosts})
	_, err := b.orders().Transfer(b.t.Context(), &linkv1.TransferRequest{Order: b.next("b"), Ticket: ticket})
	return err
}

func TestHostBandwidth(t *testing.T) {
	const size = 100_000

	for name, c := range map[string]struct {
		disk    string
		crosses bool
		want    time.Duration
	}{
		"on the way out": {"a", true, 10 * time.Second},
		"on the way in":  {"b", true, 10 * time.Second},
		"within a host":  {"a", false, 0},
	} {
		onBench(t, name, func(t *testing.T, b *bench) {
			b.a.Put("x", make([]byte, size))
			b.configure(c.disk, &linkv1.PrepareRequest{HostBandwidth: size / 10})

			start := time.Now()
			b.want(0, b.sendX(c.crosses))
			if took := time.Since(start).Round(100 * time.Millisecond); took != c.want {
				t.Errorf("it took %v", took)
			}
		})
	}

	onBench(t, "is shared by the disks, but not by the directions", func(t *testing.T, b *bench) {
		b.configure("a", &linkv1.PrepareRequest{HostBandwidth: size})
		b.configure("b", &linkv1.PrepareRequest{HostBandwidth: size})
		if lanes := b.workers["a"].lanes; lanes != b.workers["b"].lanes || lanes.in == lanes.out {
			t.Errorf("the lanes are %v and %v", lanes, b.workers["b"].lanes)
		}
	})

	for _, disk := range []string{"a", "b"} {
		onBench(t, "is not left to an older leader on "+disk, func(_ *testing.T, b *bench) {
			b.workers[disk].oldLeader = true
			b.workers[disk].HostBandwidth = size
			b.want(connect.CodeUnavailable, b.sendX(false))
		})
	}
}
