package planning

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/drover/drover/api/droverv1"
)

func TestGateBoundsThoseWhoWorkAndWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		working := 0
		g := newGate(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { working++; <-r.Context().Done() }), 1, 2)
		call := func() (status chan int, leave func()) {
			ctx, leave := context.WithCancel(t.Context())
			status = make(chan int, 1)
			go func() {
				w := httptest.NewRecorder()
				g.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodPost, "/", nil))
				status <- w.Code
			}()
			synctest.Wait()
			return status, leave
		}
		_, leave := call()
		call()
		third, _ := call()
		if fourth, _ := call(); working != 1 || len(third) != 0 || len(fourth) != 1 || <-fourth != http.StatusServiceUnavailable {
			t.Fatalf("%d at work; the third should wait and the fourth be refused", working)
		}
		leave()
		if synctest.Wait(); working != 2 {
			t.Fatal("a caller that left kept its worker")
		}
		if status := <-third; status != http.StatusServiceUnavailable {
			t.Errorf("after its wait, the third got %d", status)
		}
	})
}

func TestWorkStopsWhenTheCallerLeaves(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	leave()
	disks, pairs := []*droverv1.DiskRow{{Disk: "a"}, {Disk: "b"}}, []*droverv1.PairRow{{From: "a", To: "b"}}
	_, errSchedule := service{}.Schedule(ctx, &droverv1.ScheduleRequest{Disks: disks, Transfers: pairs})
	_, errChannels := service{}.AssignChannels(ctx, &droverv1.AssignChannelsRequest{Links: pairs, Radios: 1, Channels: 1})
	_, errPlan := service{}.PlanOffline(ctx, &droverv1.PlanOfflineRequest{Disks: disks, Current: []*droverv1.LayoutRow{{Item: "x", Disk: "a"}}, Drain: []string{"a"}})
	for _, err := range []error{errSchedule, errChannels, errPlan} {
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	}
}

func TestJSONEntriesAreCountedBeforeDecoding(t *testing.T) {
	if got := jsonEntries([]byte(`{"a": [{"x": "[,\",", "y": 1}, {}], "b": {"c": ["1", "2", "3"], "d": 4}}`)); got != 5 {
		t.Errorf("got %d entries, want 5", got)
	}
	_, handler := Handler()
	r := httptest.NewRequest(http.MethodPost, droverv1.PlanningServiceScheduleProcedure, strings.NewReader(`{"disks":[`+strings.Repeat("{},", maxEntries)+"{}]}"))
	r.Header.Set("Content-Type", "application/json")
	w := httptest.NewRecorder()
	if handler.ServeHTTP(w, r); w.Code != http.StatusTooManyRequests || !strings.Contains(w.Body.String(), string(errManyEntries)) {
		t.Errorf("got %d, %s", w.Code, w.Body)
	}
}
