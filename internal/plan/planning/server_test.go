package planning_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/drover/drover/api"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/daemon"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// server runs with its credentials in dir/certs. One that does not lead belongs to no cluster.
type server struct{ dir, address string }

func startServer(t *testing.T, leads bool) server {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	s := server{t.TempDir(), listener.Addr().String()}
	certs := filepath.Join(s.dir, "certs")
	_, err = pki.EnsureAuthority(certs)
	check(t, err)
	for _, role := range pki.Roles {
		check(t, pki.Issue(certs, pki.Request{Identity: pki.Identity{Role: role, Name: string(role)}, Hosts: []string{"127.0.0.1"}, Life: time.Hour}))
	}
	credential, err := pki.LoadRole(certs, "", pki.Server)
	check(t, err)
	config := orchestrator.Config{ID: "s1", Address: s.address, DataDir: t.TempDir()}
	if leads {
		config.Peers = map[string]string{config.ID: s.address}
	}
	running, err := daemon.StartServer(daemon.Port{Listener: listener, Credential: credential, Log: slog.New(slog.DiscardHandler)}, config)
	check(t, err)
	t.Cleanup(func() { check(t, running.Close()) })
	if leads {
		check(t, running.Node.WaitLeading(t.Context()))
	}
	return s
}

func (s server) viewer(t *testing.T) *api.Client {
	client, err := api.NewClient(api.Config{Servers: []string{s.address}, Certs: filepath.Join(s.dir, "certs"), Credential: "viewer"})
	check(t, err)
	t.Cleanup(client.Close)
	return client
}

func manual(t *testing.T) string {
	text, err := os.ReadFile("../../../docs/api.md")
	check(t, err)
	return string(text)
}

// holds reports whether got has all that want has. The manual may leave out an object's fields.
func holds(got, want json.RawMessage) bool {
	var gotFields, wantFields map[string]json.RawMessage
	var gotList, wantList []json.RawMessage
	switch {
	case errors.Join(json.Unmarshal(got, &gotFields), json.Unmarshal(want, &wantFields)) == nil:
		for name, value := range wantFields {
			if !holds(gotFields[name], value) {
				return false
			}
		}
		return true
	case errors.Join(json.Unmarshal(got, &gotList), json.Unmarshal(want, &wantList)) == nil:
		return slices.EqualFunc(gotList, wantList, holds)
	}
	return string(got) == string(want)
}

func TestCurlExamplesInTheManual(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("curl is not installed")
	}
	s, text := startServer(t, true), manual(t)
	setup := regexp.MustCompile("(?s)```sh\n(drover\\(\\) .*?)```").FindStringSubmatch(text)
	examples := regexp.MustCompile("```sh\n(drover [^`]*)```\n\n```json\n([^`]*)```").FindAllStringSubmatch(text, -1)
	if setup == nil || len(examples) != strings.Count(text, "```sh\n")-1 {
		t.Fatalf("found %d examples; each needs its answer after it", len(examples))
	}
	for _, example := range examples {
		shell := exec.CommandContext(t.Context(), "sh", "-c", strings.ReplaceAll(setup[1], "one:7400", s.address)+example[1])
		shell.Dir, shell.Env = s.dir, []string{"PATH=" + os.Getenv("PATH")}
		if got, err := shell.CombinedOutput(); err != nil || !holds(got, []byte(example[2])) {
			t.Errorf("%s\ngot %s, %v\nwant %s", example[1], got, err, example[2])
		}
	}
}

func TestManualListsEveryRoute(t *testing.T) {
	text := manual(t)
	for route, rule := range link.Rules {
		name, public := strings.CutPrefix(route, "/"+string(droverv1.File_drover_v1_control_proto.Package())+".")
		if !public {
			continue
		}
		role, limit := "operator", "none"
		if slices.Contains(rule.Roles, pki.Viewer) {
			role = "viewer"
		}
		if rule.Timeout > 0 {
			limit = fmt.Sprint(rule.Timeout.Minutes(), " min")
		} else if rule.Heavy {
			limit = "none; heavy"
		}
		if row := fmt.Sprintf("| `%s` | %s | %s | %s |", name, role, strings.Replace(humanize.IBytes(uint64(rule.MaxBytes)), ".0", "", 1), limit); !strings.Contains(text, row) {
			t.Errorf("docs/api.md lacks %s", row)
		}
	}
}
