package storage

import (
	"context"
	"testing"
)

func TestEachChunkThatIsReadBackGivesWay(t *testing.T) {
	const chunkCount = 3
	const size = chunkCount * chunkSize
	item := Item{Names: []string{"x"}, Kind: File}
	ranged := Piece{Item: item, Ranged: true, Length: size, Size: size}

	for name, c := range map[string]struct {
		piece    Piece
		isStaged bool
		readings int
	}{
		"a whole file": {piece: Piece{Item: item}, readings: 1},
		"a range":      {piece: ranged, readings: 1},
		// It is read before the transfer too, to see whether it has to be sent again.
		"a range that is staged already": {piece: ranged, isStaged: true, readings: 2},
	} {
		t.Run(name, func(t *testing.T) {
			inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
				r.a.put("x", noise(1, size))
				r.plan()
				pieces := []Piece{c.piece}
				if c.isStaged {
					must(r.b.Receive(t.Context(), pieces, r.source(pieces), Options{}))
				}

				pauses := 0
				giveWay := func(context.Context) error {
					pauses++
					return nil
				}

				arrivals := must(r.b.Receive(t.Context(), pieces, r.source(pieces), Options{GiveWay: giveWay}))

				if arrivals[0].Fault != nil {
					t.Fatal(arrivals[0].Fault)
				}
				if want := c.readings * chunkCount; pauses != want {
					t.Errorf("it gave way %d times, want %d", pauses, want)
				}
			})
		})
	}
}
