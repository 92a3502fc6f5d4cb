package cli

import (
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func TestGroupedHelpListsEachFlagOnce(t *testing.T) {
	for _, c := range Command().Commands() {
		usage := c.UsageString()
		listed := func(f *pflag.Flag) {
			// A flag stands at the start of a line, or after its letter.
			if n := strings.Count(usage, "  --"+f.Name+" ") + strings.Count(usage, "-"+f.Shorthand+", --"+f.Name+" "); n != 1 {
				t.Errorf("%s lists --%s %d times", c.Name(), f.Name, n)
			}
		}
		c.LocalFlags().VisitAll(listed)
		c.InheritedFlags().VisitAll(listed)

		if c.Name() == "drain" && strings.Index(usage, " --yes ") > strings.Index(usage, " --etcd ") {
			t.Error("etcd comes before the everyday flags")
		}
	}
}
