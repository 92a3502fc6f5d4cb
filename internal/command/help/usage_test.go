package help_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/drover/drover/internal/command/cli"
	"github.com/drover/drover/internal/command/daemon"
	"github.com/drover/drover/internal/command/help"
)

func TestGroupedHelpListsEachFlagOnce(t *testing.T) {
	for _, c := range slices.Concat(help.Pages(cli.Command()), help.Pages(daemon.Command())) {
		usage := c.UsageString()
		_, flags, _ := strings.Cut(usage, "\nFlags:")
		listed := func(f *pflag.Flag) {
			// A flag stands at the start of a line, or after its letter.
			n := strings.Count(flags, "\n      --"+f.Name+" ") + strings.Count(flags, "-"+f.Shorthand+", --"+f.Name+" ")
			if n != 1 {
				t.Errorf("%s lists --%s %d times", c.CommandPath(), f.Name, n)
			}
		}
		c.LocalFlags().VisitAll(listed)
		c.InheritedFlags().VisitAll(listed)

		if c.Name() == "drain" && strings.Index(flags, " --yes ") > strings.Index(flags, " --etcd ") {
			t.Error("etcd comes before the everyday flags")
		}
	}
}
