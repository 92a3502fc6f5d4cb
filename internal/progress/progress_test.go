package progress

import "testing"

func TestTheInnermostPhaseShows(t *testing.T) {
	var tracker Tracker
	ctx := With(t.Context(), &tracker)

	planning := Begin(ctx, Planning, 7)
	scanning := Begin(ctx, Scanning, 0)
	scanning.Add(3, 100)
	if got := tracker.Current(); got.Name != Scanning || got.Done != 3 || got.Bytes != 100 {
		t.Errorf("during the scan: %v", got)
	}

	scanning.End()
	if got := tracker.Current(); got.Name != Planning || got.Total != 7 {
		t.Errorf("after the scan: %v", got)
	}

	planning.End()
	if got := tracker.Current(); got != nil {
		t.Errorf("at the end: %v", got)
	}
}

func TestBatchesShareACount(t *testing.T) {
	var tracker Tracker
	ctx := With(t.Context(), &tracker)

	first := Join(ctx, Comparing, 2)
	first.Add(2, 0)
	first.End()

	second := Join(ctx, Comparing, 1)
	third := Join(ctx, Comparing, 3)
	third.Add(3, 0)
	second.End()
	if got := tracker.Current(); got.GetDone() != 5 || got.GetTotal() != 6 {
		t.Errorf("got %v", got)
	}
}
