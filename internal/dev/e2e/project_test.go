package e2e

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/drover/drover/"

// TestImportRules holds each package, with all that it imports in turn, to its place in docs/architecture.md.
func TestImportRules(t *testing.T) {
	t.Parallel()
	contract := []string{"api", "internal/link", "internal/pki"}
	allowed := map[string][]string{
		"coloring":     nil,
		"storage":      nil,
		"planner":      {"coloring"},
		"api":          contract,
		"agent":        append([]string{"storage"}, contract...),
		"orchestrator": {"api", "planner", "coloring", "internal"},
	}
	within := func(path string) func(string) bool {
		return func(top string) bool { return path == top || strings.HasPrefix(path, top+"/") }
	}
	listing, err := exec.Command("go", "list", "-f", "{{.ImportPath}} {{join .Deps \" \"}}", module+"...").Output()
	check(t, err)
	checked := 0
	for line := range strings.Lines(string(listing)) {
		paths := strings.Fields(line)
		importer := strings.TrimPrefix(paths[0], module)
		top, _, _ := strings.Cut(importer, "/")
		may, ruled := allowed[top]
		for _, path := range paths[1:] {
			if ours, ok := strings.CutPrefix(path, module); ok && ruled && !slices.ContainsFunc(append(may, top), within(ours)) {
				t.Errorf("%s depends on %s", importer, ours)
			}
			if strings.HasPrefix(path, "go.etcd.io/etcd/server") && top == "cmd" {
				t.Errorf("%s depends on etcd's server, which is for tests only", importer)
			}
			// What is pure cannot reach the network or start a program.
			if (top == "coloring" || top == "planner") && (path == "net" || path == "os/exec") {
				t.Errorf("%s depends on %s", importer, path)
			}
		}
		if ruled {
			checked++
		}
	}
	if checked < len(allowed) {
		t.Errorf("only %d packages were checked", checked)
	}
}
