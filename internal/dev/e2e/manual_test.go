package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/drover/drover/internal/command/cli"
	"github.com/drover/drover/internal/command/daemon"
)

const projectRoot = "../../.."

func page(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(projectRoot, path))
	check(t, err)
	return string(text)
}

func eachCommand(visit func(*cobra.Command)) {
	for rest := []*cobra.Command{cli.Command(), daemon.Command()}; len(rest) > 0; rest = append(rest[1:], rest[0].Commands()...) {
		if !rest[0].IsAdditionalHelpTopicCommand() {
			visit(rest[0])
		}
	}
}

func TestEveryHelpHasExamples(t *testing.T) {
	eachCommand(func(c *cobra.Command) {
		if c.Short == "" || !strings.Contains(c.Example, c.CommandPath()) {
			t.Errorf("%s lacks a summary or an example of itself", c.CommandPath())
		}
	})
}

func TestTheManualNamesEveryCommandAndFlag(t *testing.T) {
	manual := page(t, "docs/commands.md") + page(t, "docs/etcd.md") + page(t, "docs/hook.md")
	want := func(name string) {
		if !regexp.MustCompile(regexp.QuoteMeta(name) + "[ `\n]").MatchString(manual) {
			t.Errorf("the manual lacks %s", name)
		}
	}
	eachCommand(func(c *cobra.Command) {
		want(strings.TrimPrefix(c.CommandPath(), c.Root().Name()+" "))
		c.LocalFlags().VisitAll(func(f *pflag.Flag) { want("--" + f.Name) })
	})
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	pages, err := fs.Glob(os.DirFS(projectRoot), "docs/*.md")
	check(t, err)
	link, heading, dropped := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile(`(?m)^#+ (.*)$`), regexp.MustCompile(`[^a-z0-9 -]`)
	readme := page(t, "README.md")
	for _, from := range append(pages, "README.md", "CONTRIBUTING.md") {
		if from != "README.md" && !strings.Contains(readme, "("+from+")") {
			t.Errorf("the README does not list %s", from)
		}
		for _, match := range link.FindAllStringSubmatch(page(t, from), -1) {
			to := from
			if match[1] != "" {
				to = filepath.Join(filepath.Dir(from), match[1])
			}
			found := match[2] == ""
			for _, title := range heading.FindAllStringSubmatch(page(t, to), -1) {
				found = found || strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(title[1]), ""), " ", "-") == match[2]
			}
			if !found {
				t.Errorf("%s links to #%s, which %s lacks", from, match[2], to)
			}
		}
	}
}
