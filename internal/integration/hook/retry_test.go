package hook_test

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/spf13/pflag"

	"github.com/drover/drover/internal/dev/sitetest"
	"github.com/drover/drover/internal/integration/hook"
	"github.com/drover/drover/orchestrator"
)

func TestABatchThatFailsForItsSizeIsSplit(t *testing.T) {
	refusals := map[string]http.HandlerFunc{
		"413":      func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusRequestEntityTooLarge) },
		"time-out": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	}
	for name, refuse := range refusals {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var mu sync.Mutex
			var told []string
			app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body) // a short one does not decode
				var batch struct{ Moves []struct{ Item string } }
				if len(body) > 10_000 || json.Unmarshal(body, &batch) != nil {
					refuse(w, r)
					return
				}

				mu.Lock()
				defer mu.Unlock()
				for _, move := range batch.Moves {
					told = append(told, move.Item)
				}
			}))
			defer app.Close()

			var flags hook.Flags
			set := pflag.NewFlagSet("", pflag.ContinueOnError)
			flags.Add(set, "")
			check(t, set.Parse([]string{"--hook", app.URL, "--hook-timeout=300ms"}))
			announcer, err := flags.Open()
			check(t, err)

			var items []string
			var placements []orchestrator.Placement
			for i := range 400 {
				items = append(items, fmt.Sprint("photo", i))
				placements = append(placements, orchestrator.Placement{Item: items[i], Disks: []string{"d1"}})
			}
			term := orchestrator.Term{Number: 1, Confirm: func(context.Context) error { return nil }}
			sitetest.Await(t, "the hook takes the moves", func() bool { return announcer.Announce(t.Context(), term, placements) == nil })

			mu.Lock()
			defer mu.Unlock()
			if len(told) < len(items) || !slices.Equal(told[len(told)-len(items):], items) {
				t.Errorf("the hook was told %q", told)
			}
		})
	}
}

func TestATimeOutOverHTTP2IsFollowedByANewConnection(t *testing.T) {
	t.Parallel()
	var first sync.Once
	var dead string
	app := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		first.Do(func() { dead = r.RemoteAddr })
		if r.ProtoMajor != 2 {
			t.Errorf("the call came over %s", r.Proto)
		}
		if r.RemoteAddr == dead {
			<-r.Context().Done()
		}
	}))
	app.EnableHTTP2 = true
	app.StartTLS()
	defer app.Close()

	site := sitetest.New(t)
	site.Write("d1", 1000, "file")
	roots := filepath.Join(site.Dir, "roots.pem")
	check(t, os.WriteFile(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: app.Certificate().Raw}), 0o600))

	drain := site.Command("drain", "d1", "--yes", "--keep-free=0%", "--hook", app.URL, "--hook-timeout=500ms")
	drain.Env = append(drain.Env, "SSL_CERT_FILE="+roots)
	kill := sitetest.Start(t, drain)
	defer kill()
	sitetest.Await(t, "the old copy is deleted", func() bool { return !site.Holds("d1", "file") })
}

func TestTheMonitorPortShowsNoOutputOfTheHook(t *testing.T) {
	t.Parallel()
	site := sitetest.New(t)
	site.Write("d1", 1000, "file")
	monitor := sitetest.Address(t)
	site.StartAgent(site.StartServers(1, "--monitor", monitor, "--hook", script(t, "echo password=secret >&2; exit 1")))

	site.Drain("d1")
	site.AwaitReason(1, "password=secret")

	response, err := http.Get("http://" + monitor + "/status.json")
	check(t, err)
	shown, err := io.ReadAll(response.Body)
	check(t, err)
	check(t, response.Body.Close())
	if strings.Contains(string(shown), "secret") || !strings.Contains(string(shown), "deletes wait for the cut-over hook") {
		t.Errorf("the page has %s", shown)
	}
}
