package cli

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"

	"connectrpc.com/connect"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/embedded"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/storage"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// otherRun is a real engine in the working directory. It holds drains of disks a and b, and moves nothing.
// Its socket is the test's own, so that it can exit at a chosen call.
type otherRun struct {
	// exitsAt is a method, whose call is carried out and never answered.
	exitsAt string
	// answers is how many calls of that method it answers first.
	answers int
	// lingers has it keep its socket after that, and drop such calls, this many more times.
	lingers int
	// refuses has it answer those calls as unavailable.
	refuses bool
	// lost is a disk that only an earlier run had.
	lost string

	mu    sync.Mutex
	calls []string
	exit  func()
}

func (r *otherRun) start(t *testing.T) {
	t.Helper()
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("XDG_STATE_HOME", dir)

	config := embedded.Config{State: path.Join(dir, "state"), Log: slog.New(slog.DiscardHandler)}
	for _, name := range []string{"a", "b", "c", "d"} {
		check(t, os.Mkdir(name, 0o700))
		check(t, os.WriteFile(name+"/from-"+name, []byte("data"), 0o600))
		config.Disks = append(config.Disks, agent.Disk{Name: name, Storage: storage.Config{Path: path.Join(dir, name)}})
	}
	if r.lost != "" {
		runOnceWith(t, config, path.Join(dir, r.lost))
	}

	engine, err := embedded.Open(t.Context(), config)
	check(t, err)

	client := droverv1.NewControlServiceClient(engine.HTTP, embedded.URL)
	for _, name := range []string{"a", "b"} {
		drain := &droverv1.Goal_Drain{Drain: &droverv1.Drain{Disks: []string{name}}}
		_, err := client.Submit(t.Context(), &droverv1.SubmitRequest{Goal: &droverv1.Goal{Kind: drain}})
		check(t, err)
	}
	r.listen(t, engine)
}

// runOnceWith puts one more disk on record.
func runOnceWith(t *testing.T, config embedded.Config, folder string) {
	t.Helper()
	check(t, os.Mkdir(folder, 0o700))
	config.Disks = []agent.Disk{{Name: path.Base(folder), Storage: storage.Config{Path: folder}}}

	engine, err := embedded.Open(t.Context(), config)
	check(t, err)
	check(t, engine.Close())
}

func (r *otherRun) listen(t *testing.T, engine *embedded.Engine) {
	t.Helper()
	socket, err := net.Listen("unix", "state/control.sock")
	check(t, err)

	r.exit = sync.OnceFunc(func() {
		if err := errors.Join(socket.Close(), engine.Close()); err != nil {
			t.Error(err)
		}
	})

	proxy := &httputil.ReverseProxy{
		Transport: engine.HTTP.Transport,
		Rewrite:   func(p *httputil.ProxyRequest) { p.Out.URL.Scheme, p.Out.URL.Host = "http", "drover" },
	}
	server := &http.Server{Handler: r.handler(proxy)}
	go func() { _ = server.Serve(socket) }()
	t.Cleanup(func() { _ = server.Close() })
	t.Cleanup(r.exit)
}

func (r *otherRun) handler(engine http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		method := path.Base(request.URL.Path)
		r.mu.Lock()
		r.calls = append(r.calls, method)
		r.mu.Unlock()

		if method != r.exitsAt || r.count(method) <= r.answers {
			engine.ServeHTTP(w, request)
			return
		}

		engine.ServeHTTP(httptest.NewRecorder(), request)
		if r.count(method) > r.answers+r.lingers {
			r.exit()
		}

		if !r.refuses {
			panic(http.ErrAbortHandler)
		}
		w.WriteHeader(http.StatusServiceUnavailable)
	}
}

func (r *otherRun) count(method string) (calls int) {
	r.mu.Lock()
	defer r.mu.Unlock()

	for _, call := range r.calls {
		if call == method {
			calls++
		}
	}
	return calls
}

// runLine runs droverctl on the state of an otherRun, and returns its standard output.
func runLine(t *testing.T, line string) (string, error) {
	t.Helper()
	var out strings.Builder
	a := newApp()
	a.stdout.next = &out
	a.notes.W = io.Discard

	root := a.command()
	root.SetArgs(append(strings.Fields(line), "--state", "state"))
	root.SetContext(t.Context())
	err := settings.Execute(root)
	return out.String(), err
}

func wantUnfinished(t *testing.T, line string) {
	t.Helper()
	out, err := runLine(t, line)
	if !errors.Is(err, errNotDone) || !strings.Contains(out, "unfinished") {
		t.Errorf("got %v and\n%s\nwant an unfinished migration", err, out)
	}
}

func TestACommandCarriesOnWhenTheRunThatItAsksExits(t *testing.T) {
	for _, c := range []struct{ line, exitsAt, want string }{
		{"status", "Status", "drain"},
		{"report 1", "Report", "item,from,to"},
		{"layout", "Layout", "from-a,a"},
		{"drain a --dry-run", "Plan", "1 item"},
		{"disks", "ListDisks", "online"},
		{"disks set c --slots 7 --json", "SetDisk", `"slots":7`},
		{"gentle on", "Steer", "Gentle is on for migration 1"},
		{"pause --json", "Steer", `"state":"paused"`},
		{"resume --json", "Steer", `"state":"done"`},
		{"drain c --urgent --yes --json", "Submit", `"id":3,`},
		{"snapshot save saved", "SaveSnapshot", "Saved"},
	} {
		t.Run(c.line, func(t *testing.T) {
			other := &otherRun{exitsAt: c.exitsAt, lingers: 1}
			other.start(t)

			out, err := runLine(t, c.line)
			if err != nil || !strings.Contains(out, c.want) {
				t.Errorf("got %v and\n%s\nwant %q", err, out, c.want)
			}
			if calls := other.count(c.exitsAt); calls != 2 {
				t.Errorf("the other run dropped %d calls, want 2", calls)
			}
		})
	}
}

func TestAWatchReadsTheStateItselfWhenTheRunExits(t *testing.T) {
	// It asks for the list, then for the migration, and then polls.
	for answers := range 4 {
		t.Run(fmt.Sprintf("after %d answers", answers), func(t *testing.T) {
			other := &otherRun{exitsAt: "Status", answers: answers, lingers: 1}
			other.start(t)

			wantUnfinished(t, "watch")
		})
	}
}

func TestAWatchOutlastsARunThatRefusesCallsAsItStops(t *testing.T) {
	other := &otherRun{exitsAt: "Status", answers: 2, lingers: 1, refuses: true}
	other.start(t)

	wantUnfinished(t, "watch")
}

func TestAnUrgentGoalIsFollowedPastTheEndOfTheRunThatTookIt(t *testing.T) {
	other := &otherRun{exitsAt: "Status"}
	other.start(t)

	wantUnfinished(t, "drain c --urgent --yes")
}

func TestACancelThatIsSentAgainSparesTheNextMigration(t *testing.T) {
	other := &otherRun{exitsAt: "Steer"}
	other.start(t)

	_, err := runLine(t, "cancel")
	check(t, err)

	var cancelled []bool
	for _, id := range []string{"1", "2"} {
		out, err := runLine(t, "status --json "+id)
		check(t, err)
		cancelled = append(cancelled, strings.Contains(out, `"state":"cancelled"`))
	}
	if !slices.Equal(cancelled, []bool{true, false}) {
		t.Errorf("cancelled: %v, want only the first migration", cancelled)
	}
}

func TestAGoalThatIsSentAgainIsSubmittedOnce(t *testing.T) {
	other := &otherRun{exitsAt: "Submit"}
	other.start(t)

	out, err := runLine(t, "drain c --urgent --yes --json")
	if err != nil || strings.Count(out, `"who":`) != 1 {
		t.Errorf("got %v and\n%s\nwant one event that a person caused", err, out)
	}
}

func TestAForgetThatIsSentAgainSucceeds(t *testing.T) {
	other := &otherRun{exitsAt: "ForgetDisk", lost: "e"}
	other.start(t)

	out, err := runLine(t, "disks forget e")
	if err != nil || !strings.Contains(out, "Forgot disk e") {
		t.Errorf("got %v and %q, want the disk forgotten", err, out)
	}
}

// A command may find the state folder busy, and the run gone by the time that it asks.
func TestNothingIsHandedToARunThatHasJustExited(t *testing.T) {
	other := &otherRun{}
	other.start(t)
	other.exit()

	m := &move{app: newApp()}
	m.addFlags(m.command())
	m.state = "state"

	if err := m.askToResume(t.Context(), 0, nil); !errors.Is(err, errRunEnded) {
		t.Errorf("a resume ended with %v, want it to start over", err)
	}

	drain := &droverv1.Goal_Drain{Drain: &droverv1.Drain{Disks: []string{"c"}}}
	request := &droverv1.PlanRequest{Goal: &droverv1.Goal{Kind: drain}, Urgent: true}
	if err := m.handToRunning(t.Context(), request); !errors.Is(err, errRunEnded) {
		t.Errorf("an urgent goal ended with %v, want it to start over", err)
	}
}

func TestACommandThatHasWrittenSomeOfItsResultIsNotRepeated(t *testing.T) {
	other := &otherRun{exitsAt: "Submit"}
	other.start(t)

	out, err := runLine(t, "drain c --urgent --yes")
	if err == nil || err.Error() != errRunEnded.Error() || out == "" {
		t.Errorf("got %v and\n%s\nwant the plan, and advice to run the command again", err, out)
	}
}

func TestACommandThatTheRunRefusesIsNotRepeated(t *testing.T) {
	other := &otherRun{}
	other.start(t)

	_, err := runLine(t, "status 7")
	if calls := other.count("Status"); connect.CodeOf(err) != connect.CodeNotFound || calls != 1 {
		t.Errorf("got %v after %d calls, want not found after one", err, calls)
	}
}

func TestACommandGivesUpOnARunThatDropsEveryCall(t *testing.T) {
	other := &otherRun{exitsAt: "Status", lingers: 2 * maxStarts}
	other.start(t)

	_, err := runLine(t, "status")
	if calls := other.count("Status"); err == nil || calls != maxStarts {
		t.Errorf("got %v after %d calls, want an error after %d", err, calls, maxStarts)
	}
}

func TestATableOfDisksFromAPipeServesEverySession(t *testing.T) {
	other := &otherRun{exitsAt: "ListDisks"}
	other.start(t)

	table, writer, err := os.Pipe()
	check(t, err)
	_, err = writer.WriteString("disk,path\na,a\nb,b\nc,c\nd,d\n")
	check(t, errors.Join(err, writer.Close()))

	stdin := os.Stdin
	os.Stdin = table
	t.Cleanup(func() { os.Stdin = stdin })

	out, err := runLine(t, "disks --disks -")
	if err != nil || strings.Count(out, "online") != 2 {
		t.Errorf("got %v and\n%s\nwant c and d online", err, out)
	}
}
