package modeltest

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
)

var (
	seeds     = flag.Uint64("seeds", 300, "how many seeds TestModel runs")
	firstSeed = flag.Uint64("seed", 1, "the first of them")
	without   = flag.String("without", "", "ingredients to leave out, with commas between: "+strings.Join(ingredients, ", "))
)

// The ingredients of a world. Leaving some out narrows down the cause of a failure.
const (
	writes  = "writes"  // applications change content, and make new files
	chmods  = "chmods"  // they change modes and xattrs
	links   = "links"   // they make hard links
	renames = "renames" // they rename and delete files
	folders = "folders" // they rename folders
	kills   = "kills"
	outages = "outages" // of the announcer
	pauses  = "pauses"
	replans = "replans"
	cancels = "cancels"
	undos   = "undos"
	trust   = "trust"
	views   = "views"
)

var ingredients = []string{writes, chmods, links, renames, folders, kills, outages, pauses, replans, cancels, undos, trust, views}

func enabled(ingredient string) bool {
	return !slices.Contains(strings.Split(*without, ","), ingredient)
}

// TestModel runs one world for each seed. The seed fixes the layout and the
// traps; goroutines interleave as they will, so a failure may take several runs
// of its seed to show again.
func TestModel(t *testing.T) {
	for name := range strings.SplitSeq(*without, ",") {
		if name != "" && !slices.Contains(ingredients, name) {
			t.Fatalf("-without: there is no ingredient %q", name)
		}
	}
	count := *seeds
	if testing.Short() {
		count = min(count, 30)
	}

	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) { runSeed(t, seed) })
		})
	}
}

func runSeed(t *testing.T, seed uint64) {
	w := newWorld(t, seed)
	defer func() {
		w.stop()
		if t.Failed() {
			t.Logf("what happened:\n%s", strings.Join(w.trace, "\n"))
			t.Logf("again: go test ./internal/dev/modeltest -seed %d -seeds 1 -without=%s -count 20", seed, *without)
		}
	}()

	w.start()
	for range 2 + w.script.IntN(3) {
		w.runEpisode()
		if t.Failed() {
			return
		}
	}
}
