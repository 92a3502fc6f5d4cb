// Package deploy_test checks what is shipped. The tests with the build tag
// "integration" need Docker and the packages in test-packages.txt.
package deploy_test

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/internal/command/daemon"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/dev/sitetest"
)

func TestMain(m *testing.M) { sitetest.Main(m) }

var check = sitetest.Check

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}

func TestExampleSettingsExist(t *testing.T) {
	for _, role := range []string{"server", "agent"} {
		command, _, err := daemon.Command().Find([]string{role})
		check(t, err)
		// Those that are commented out count too.
		path, text := filepath.Join(t.TempDir(), role), regexp.MustCompile(`(?m)^#([a-z])`).ReplaceAllString(read(t, "config/"+role+".yaml"), "$1")
		check(t, os.WriteFile(path, []byte(text), 0o600))
		if check(t, settings.FromFile(command.Flags(), path)); !command.Flags().Changed("etcd") {
			t.Errorf("%s: the optional settings were not read", role)
		}
	}
	if disks, err := (&settings.DiskFlags{Table: "config/disks.csv"}).Disks(func(text string) { t.Error(text) }, ""); err != nil || len(disks) == 0 {
		t.Errorf("disks.csv: got %v, %v", disks, err)
	}
}

// queries are the alerts' text and the dashboard's expressions.
func queries(t *testing.T) (alerts string, panels []string) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	check(t, json.Unmarshal([]byte(read(t, "grafana/drover.json")), &dashboard))
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			panels = append(panels, target.Expr)
		}
	}
	if len(panels) == 0 {
		t.Fatal("the dashboard has no query")
	}
	return read(t, "prometheus/alerts.yml"), panels
}

func scrape(t *testing.T, address string) string {
	response, err := http.Get("http://" + address + "/metrics")
	check(t, err)
	text, err := io.ReadAll(response.Body)
	check(t, err)
	check(t, response.Body.Close())
	return string(text)
}

func TestNamedMetricsAreExported(t *testing.T) {
	// Some exist only while a migration runs. The example settings are used as far as they name nothing outside this test.
	site, server, agent := sitetest.New(t), sitetest.Address(t), sitetest.Address(t)
	site.Write("d1", 4_000_000, "slow")
	site.StartAgent(site.StartServers(1, "--config=config/server.yaml", "--monitor", server), "--config=config/agent.yaml", "--disks=", "--monitor", agent)
	site.Run("disks", "set", "d1", "--bandwidth", "100kB/s")
	site.Drain("d1")

	alerts, panels := queries(t)
	variables := strings.ReplaceAll(read(t, "grafana/drover.json"), `\"`, `"`)
	missing := regexp.MustCompile(`(drover_\w+)(?:\{(.*?)\})?`).FindAllStringSubmatch(alerts+variables, -1)
	if len(missing) < len(panels) {
		t.Fatalf("found only %d metrics in %d queries", len(missing), len(panels))
	}
	defer func() {
		for _, selector := range missing {
			t.Errorf("%s is not exported", selector[0])
		}
	}()
	matcher := regexp.MustCompile(`\w+="\w+"`)
	sitetest.Await(t, "every metric is exported", func() bool {
		for line := range strings.Lines(scrape(t, server) + scrape(t, agent)) {
			missing = slices.DeleteFunc(missing, func(selector []string) bool {
				lacks := func(label string) bool { return !strings.Contains(line, label) }
				return strings.IndexAny(line, "{ ") == len(selector[1]) && strings.HasPrefix(line, selector[1]) &&
					!slices.ContainsFunc(matcher.FindAllString(selector[2], -1), lacks)
			})
		}
		return len(missing) == 0
	})

	manual := read(t, "../docs/metrics.md")
	for _, exported := range regexp.MustCompile(`# TYPE (drover_\w+)`).FindAllStringSubmatch(scrape(t, server)+scrape(t, agent), -1) {
		if !regexp.MustCompile(exported[1] + `\b`).MatchString(manual) {
			t.Errorf("the manual lacks %s", exported[1])
		}
	}
}
