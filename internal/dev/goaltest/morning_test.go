package goaltest

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/drover/drover/internal/dev/sitetest"
)

func TestReportKeepsNamesAsText(t *testing.T) {
	p := newPool(t)
	p.Write("d1", 10, "=1+1", "@x", " -2", "a, \"b\"", "x\xff", "clash", "both")
	p.Write("d2", 10, "clash/inside", "both")
	p.expect(1, "drain d1 --to d2 --merge --yes")

	p.expectReport("", "./=1+1,d1,d2,10,moved", "./@x,d1,d2,10,moved", "./ -2,d1,d2,10,moved", "a, \"b\",d1,d2,10,moved",
		"x\xff,d1,d2,10,moved", "clash,d1,,10,stayed", "both,d1,d2,10,deleted")

	out := p.expect(0, "report --json", `"item":"=1+1"`, `"item_base64":"eP8="`)
	var report struct{ Rows []struct{ Outcome string } }
	check(t, json.Unmarshal([]byte(out), &report))
	if len(report.Rows) != 7 {
		t.Errorf("the JSON has %d rows", len(report.Rows))
	}
}

func TestReportSaysWhenDetailIsGone(t *testing.T) {
	p := newPool(t)
	p.Write("d1", 10, "x")
	p.expect(0, "drain d1 --to d2 --yes")
	for range 10 {
		p.expect(0, "undo --yes")
	}

	p.expect(1, "report 1", "detail of migration 1 is no longer kept")
	p.expectReport("2", "x,d2,d1,10,moved")
	p.expect(2, "report 99", "no migration 99")
}

func (p *pool) program(script string) string {
	path := filepath.Join(p.Dir, "notify")
	check(p.t, os.WriteFile(path+".sh", []byte(script), 0o644))
	return "--notify sh --notify-arg " + path + ".sh"
}

func TestANotifierIsToldOnceAndCannotFailTheMove(t *testing.T) {
	p := newPool(t)
	p.Write("d1", 10, "x")
	heard := filepath.Join(p.Dir, "heard")
	notify := p.program("cat >>" + heard + "; exit 3")

	p.expect(0, "drain d1 --to d2 --yes "+notify, "notice was not delivered")
	p.expect(0, "gather --depth 1 --yes "+notify)

	text, err := os.ReadFile(heard)
	check(t, err)
	if strings.Count(string(text), "\n") != 1 || !strings.HasPrefix(string(text), `{"notice":"ended","id":1,"state":"done"`) {
		t.Errorf("it heard %s", text)
	}

	p.expect(0, "undo --yes --notify-timeout 100ms "+p.program("sleep 600"), "did not finish within 100ms")
	p.Verify(sitetest.On("d1"))
}

// listener records notices. It never answers the first that tells of an end.
type listener struct {
	mu    sync.Mutex
	heard []string
}

func (l *listener) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // a broken one fails the test's count
	l.mu.Lock()
	l.heard = append(l.heard, string(body))
	l.mu.Unlock()

	if l.count(`"notice":"ended"`) == 1 {
		<-r.Context().Done()
	}
}

func (l *listener) count(text string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(strings.Join(l.heard, ""), text)
}

func TestNoticesSurviveAChangeOfLeader(t *testing.T) {
	p := newPool(t)
	p.Write("d1", 10, "x")
	heard := &listener{}
	server := httptest.NewServer(heard)
	t.Cleanup(server.Close)

	// The hook fails until a person mends it.
	mended := filepath.Join(p.Dir, "mended")
	servers := p.StartServers(3, "--notify", server.URL, "--notify-timeout", "1h", "--agent-grace", "1s", "--hook", "test", "--hook-arg=-e", "--hook-arg", mended)
	p.StartAgent(servers)
	p.expect(2, "drain d1 --yes --notify "+server.URL, "give it to droverd")

	p.Drain("d1", "--to", "d2")
	sitetest.Await(t, "a person is called", func() bool { return heard.count(`"notice":"waiting"`) > 0 })
	check(t, os.WriteFile(mended, nil, 0o644))
	sitetest.Await(t, "the end is told", func() bool { return heard.count(`"notice":"ended"`) == 1 })

	p.Kill[p.AwaitLeader(3)]()
	sitetest.Await(t, "the next leader tells it", func() bool { return heard.count(`"notice":"ended"`) == 2 })
	if waits := heard.count(`"notice":"waiting"`); waits != 1 {
		t.Errorf("one wait gave %d notices", waits)
	}
	p.expectReport("", "x,d1,d2,10,moved")
}
