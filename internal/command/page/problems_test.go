package page_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/page"
)

// manyProblems has 100,000 for two reasons, of which one occurs once, at the very end.
func manyProblems() (problems []*droverv1.Problem) {
	for i := range 99_999 {
		problems = append(problems, &droverv1.Problem{
			Item:   fmt.Appendf(nil, "photos/a_folder_with_a_very_long_name_that_has_no_spaces_at_all/IMG_%05d.jpg", i),
			Reason: fmt.Sprintf("the copies on d%d and d%d differ in size or kind", i%1000, i%7),
		})
	}
	return append(problems, &droverv1.Problem{Item: []byte("run/app.sock"), Reason: "it is a socket, which works only where its program made it"})
}

func crowdedStatus() *page.Status {
	disks, plan := busyPlan(1000, 100)
	status := &page.Status{Schedule: page.NewPicture(disks, plan).Schedule(2, nil, true)}
	for _, disk := range disks {
		status.AddDisk(&droverv1.Disk{Name: disk.Name, Host: "shelf1", Online: true, Slots: 1, Capacity: 4e12}, new(int64(1e12)), new(int64(2e12)))
	}

	status.AddMigration(&droverv1.Migration{
		Id: 2, State: "paused", Summary: "drain d7", Urgent: true, ItemsMoved: 10, ItemsTotal: 40, ProblemCount: 100_000,
	})
	status.AddMigration(&droverv1.Migration{
		Id: 3, State: "planning", Summary: "rebalance", QueuedBehind: 2,
		Waiting: []*droverv1.Wait{{Reason: "it is queued behind migration 2 (drain d7), which is paused"}},
	})
	status.AddMigration(&droverv1.Migration{
		Id: 1, State: "incomplete", Summary: "tier cache", ItemsMoved: 5, ProblemCount: 1,
		Events: []*droverv1.Event{{Time: timestamppb.New(time.Date(2020, 6, 15, 12, 0, 0, 0, time.UTC))}},
	})
	return status
}

func crowdedPhone(t *testing.T, b browser) {
	var shared atomic.Pointer[page.Status]
	shared.Store(crowdedStatus())
	earlier := []*droverv1.Problem{{Item: []byte("log"), Reason: "it is still being written"}}
	server := serve(t, &shared, earlier, manyProblems())

	b.do(chromedp.EmulateViewport(360, 740), chromedp.Navigate(server.URL))
	b.await("current", "urgent", "droverctl resume 2")
	b.await("queued", "Migration 3", "Waiting: it is queued behind migration 2")
	b.await("history", "Migration 1", "moved 5 items", "2020")
	b.await("found", "100,000 problems, for 2 reasons")
	b.await("groups", "99,999like this: the copies on", "What to do: Compare", "app.sock")

	b.do(chromedp.SendKeys("#search", "img_54321 DIFFER"))
	b.await("found", "1 of 100,000 problems found")
	b.await("groups", "IMG_54321.jpg")

	const tooWide = `[document.documentElement, ...document.querySelectorAll('.long, .scroll')].filter(e => e.scrollWidth > e.clientWidth).length`
	if n := evaluate[int](b, tooWide); n > 0 {
		t.Errorf("%d parts of the page scroll sideways", n)
	}

	b.do(chromedp.Click("#history .to-problems"))
	b.await("groups", "it is still being written")
	b.await("footnote", "droverctl report 1")
}
