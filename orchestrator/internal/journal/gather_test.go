package journal

import (
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/drover/drover/orchestrator/internal/statev1"
)

func TestACrowdSharesEntriesAndTheirOutcome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const moves = 1000
		var g gatherer
		var mu sync.Mutex
		var entries []*statev1.Progress
		void := errors.New("void")
		commit := func(p *statev1.Progress) error {
			time.Sleep(time.Millisecond)
			mu.Lock()
			defer mu.Unlock()
			if p.Pass != 1 {
				return void
			}
			entries = append(entries, p)
			return nil
		}
		var callers sync.WaitGroup
		for move := range uint32(moves + 10) {
			p, want := &statev1.Progress{Pass: 1, Done: []uint32{move}, Items: 2}, error(nil)
			if move >= moves {
				p.Pass, want = 2, void
			} else if move%100 == 99 {
				p.Deleting, p.DeletingFrom = []uint32{move}, []int32{int32(move)}
			}
			callers.Go(func() {
				err := g.commit(p, commit)
				mu.Lock()
				defer mu.Unlock()
				if stored := slices.ContainsFunc(entries, func(e *statev1.Progress) bool { return slices.Contains(e.Done, move) }); !errors.Is(err, want) || stored != (err == nil) {
					t.Errorf("move %d returned %v, and is stored: %v", move, err, stored)
				}
			})
			synctest.Wait()
		}
		callers.Wait()
		var items int64
		for _, e := range entries {
			if items += e.Items; len(e.DeletingFrom) > 1 {
				t.Errorf("deletes were merged: %v", e)
			}
		}
		if items != 2*moves || len(entries) != crowd+10+1 {
			t.Errorf("%d entries count %d items", len(entries), items)
		}
	})
}
