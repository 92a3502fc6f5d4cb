package page_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/page"
)

const patience = 30 * time.Second

type browser struct {
	t   *testing.T
	ctx context.Context
}

// newBrowser starts headless Chromium. Anything on its console, such as a breach of the page's policy, fails the test.
func newBrowser(t *testing.T) browser {
	names := []string{"chromium", "chromium-browser", "google-chrome", "headless-shell"}
	found := slices.IndexFunc(names, func(name string) bool { _, err := exec.LookPath(name); return err == nil })
	if found < 0 && os.Getenv("DROVER_TEST_REQUIRE") == "1" {
		t.Fatalf("DROVER_TEST_REQUIRE is set, and none of %v is installed", names)
	} else if found < 0 {
		t.Skipf("none of %v is installed", names)
	}
	ctx, stopAllocator := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(names[found]), chromedp.NoSandbox, chromedp.WindowSize(1200, 900),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	ctx, stop := chromedp.NewContext(ctx)
	b, heard := browser{t, ctx}, make(chan struct{})
	t.Cleanup(func() { stop(); stopAllocator() })
	b.do(chromedp.Navigate("about:blank"))
	console := chromedp.Console(ctx)
	go func() {
		defer close(heard)
		for message, err := range console {
			if err != nil {
				return
			} else if message.Source != "network" { // tests stop servers on purpose
				t.Errorf("console: %s", message)
			}
		}
	}()
	t.Cleanup(func() { stop(); <-heard })
	return b
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func evaluate[T any](b browser, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression))
	if err != nil {
		b.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

// await returns once an element's text has all the parts.
func (b browser) await(id string, parts ...string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		text := evaluate[string](b, fmt.Sprintf("document.getElementById(%q).textContent", id))
		if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) }) {
			return
		} else if time.Now().After(deadline) {
			b.t.Fatalf("#%s reads %.500q, want %q", id, text, parts)
		}
	}
}

// painted counts the picture's pixels in one of the style sheet's colours.
func (b browser) painted(tone string) int {
	b.t.Helper()
	return evaluate[int](b, fmt.Sprintf(`(() => {
		const c = document.getElementById('picture'), copy = new OffscreenCanvas(c.width, c.height).getContext('2d');
		copy.drawImage(c, 0, 0);
		const pixels = copy.getImageData(0, 0, c.width, c.height).data;
		const want = parseInt(getComputedStyle(c).getPropertyValue('--%s').trim().slice(1), 16);
		let n = 0;
		for (let i = 0; i < pixels.length; i += 4) n += (pixels[i] << 16 | pixels[i + 1] << 8 | pixels[i + 2]) === want;
		return n;
	})()`, tone))
}

// serve takes the problems of the migrations from 1 on.
func serve(t *testing.T, status *atomic.Pointer[page.Status], problems ...[]*droverv1.Problem) *httptest.Server {
	load := func(context.Context) *page.Status { return status.Load() }
	server := httptest.NewServer(page.Handler(load, func(id uint64) []*droverv1.Problem { return problems[id-1] }))
	t.Cleanup(server.Close)
	return server
}

func TestInABrowser(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	for _, c := range []struct {
		name string
		run  func(*testing.T, browser)
	}{{"names stay text", namesStayText}, {"a thousand disks", thousandDisks}, {"a cluster", followCluster}, {"a crowded phone", crowdedPhone}} {
		t.Run(c.name, func(t *testing.T) { c.run(t, browser{t, b.ctx}) })
	}
}

func namesStayText(t *testing.T, b browser) {
	const markup = `<img src=x onerror="document.title='run'"><script>document.title='run'</script>`
	var shared atomic.Pointer[page.Status]
	status := &page.Status{Server: markup, Leader: markup}
	problems := []*droverv1.Problem{{Item: []byte("a\u202eb\xff\n"), Reason: markup}}
	for id, state := range []string{"running", "paused", "incomplete"} {
		status.AddMigration(&droverv1.Migration{
			Id: uint64(id + 1), State: state, Summary: markup, Bottleneck: []string{markup}, ProblemCount: 1,
			Waiting:  []*droverv1.Wait{{Item: []byte(markup), Reason: markup}},
			Problems: problems,
		})
	}
	status.AddDisk(&droverv1.Disk{Name: markup, Host: markup, Trouble: markup}, nil, nil)
	shared.Store(status)
	server := serve(t, &shared, problems)
	b.do(chromedp.Navigate(server.URL))
	b.await("current", "Migration 1: "+markup, markup+"Waiting: "+markup)
	b.await("queued", "Migration 2: "+markup)
	b.await("history", "Migration 3: "+markup)
	b.await("groups", `"a\u202eb\xff\n"`+markup)
	b.await("rows", markup+markup+"offline")
	if n := evaluate[int](b, `document.querySelectorAll('body script, img:not([src="icon.svg"])').length`); n != 0 || evaluate[string](b, "document.title") == "run" {
		t.Errorf("names became %d elements, or ran", n)
	}
	for _, url := range evaluate[[]string](b, "performance.getEntriesByType('resource').map(e => e.name)") {
		if !strings.HasPrefix(url, server.URL+"/") {
			t.Errorf("the page loaded %s", url)
		}
	}

	b.do(chromedp.Click("#groups summary"))
	shared.Store(&page.Status{Trouble: "the cluster has no leader"})
	b.await("trouble", "no leader")
	if evaluate[bool](b, "document.querySelector('#groups details').open") {
		t.Error("a poll opened the list of problems again")
	}
}

func thousandDisks(t *testing.T, b browser) {
	disks, plan := busyPlan(1000, 20_000)
	picture := page.NewPicture(disks, plan)
	var shared atomic.Pointer[page.Status]
	publish := func(ended int64) {
		status := &page.Status{Schedule: picture.Schedule(1, []string{"d777"}, true)}
		status.AddMigration(&droverv1.Migration{Id: 1, State: "running", Rounds: 20_000, LowerBound: 20_000, ItemsMoved: ended, ItemsTotal: 100_000})
		for _, disk := range disks {
			status.AddDisk(&droverv1.Disk{Name: disk.Name, Online: true, Slots: 1, Capacity: 1000}, new(int64(250)), new(int64(500)))
		}
		shared.Store(status)
	}
	publish(0)
	b.do(chromedp.Navigate(serve(t, &shared).URL))
	b.await("extent", "1,000 disks by 20,000 rounds")
	if rows, height := evaluate[int](b, "document.querySelectorAll('#rows tr').length"), evaluate[int](b, "document.getElementById('picture').clientHeight"); rows != 100 || height > 700 {
		t.Errorf("%d rows, and a picture %d pixels high", rows, height)
	}
	if b.painted("ended") != 0 || b.painted("planned") == 0 || b.painted("bottleneck") == 0 {
		t.Error("before the start, the picture should show the plan and its bottleneck, and nothing ended")
	}
	half := len(plan.Transfers) / 2
	for i := range half {
		picture.End(&plan.Transfers[i])
	}
	picture.Run(&plan.Transfers[half], 1)
	publish(int64(half))
	b.await("current", "50,000 of 100,000", "20,000, optimal")
	if b.painted("ended") == 0 || b.painted("running") == 0 {
		t.Error("the picture shows no progress")
	}

	b.do(chromedp.Click("#more"))
	b.await("rows", "d999")
	b.do(chromedp.SendKeys("#filter", "d777"))
	b.await("totals", "1 of 1,000 disks")
	b.await("rows", "d777", "25.0%50.0%")
	b.await("extent", "1 disk by")
}

func TestPageOnlyReads(t *testing.T) {
	var loads int
	handler := page.Handler(func(context.Context) *page.Status { loads++; return &page.Status{} }, nil)
	for request, want := range map[string]int{"GET /": 200, "GET /status.js": 200, "GET /static/": 404, "POST /status.json": 405, "GET /problems.json": 400} {
		method, path, _ := strings.Cut(request, " ")
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequest(method, path, http.NoBody))
		if policy := w.Header().Get("Content-Security-Policy"); w.Code != want || !strings.Contains(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s: status %d, policy %q", request, w.Code, policy)
		}
	}
	if loads != 0 {
		t.Errorf("the status was loaded %d times", loads)
	}
}
