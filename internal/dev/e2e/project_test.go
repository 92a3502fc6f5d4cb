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

// flow lists the orchestrator's parts, each with those that it may import. None knows a part that comes before it in the work.
var flow = map[string][]string{
	"statev1":   nil,
	"problem":   nil,
	"wait":      nil,
	"machine":   {"statev1"},
	"ledger":    {"statev1"},
	"plans":     {"statev1", "ledger"},
	"consensus": {"statev1", "problem", "machine"},
	"journal":   {"statev1", "problem", "machine", "ledger", "plans", "goal"},
	"announce":  {"wait", "plans"},
	"fleet":     {"statev1", "problem", "wait"},
	"scan":      {"statev1", "problem", "fleet"},
	"goal":      nil,
	"draft":     {"statev1", "problem", "ledger", "plans", "scan", "goal"},
	"execute":   {"statev1", "problem", "wait", "ledger", "plans"},
	"report":    {"statev1", "machine", "plans"},
	"drive":     {"statev1", "problem", "wait", "machine", "plans", "journal", "announce", "fleet", "scan", "goal", "draft", "execute"},
}

// partOf returns "" for a package that is no part of the orchestrator.
func partOf(path string) string {
	if path == module+"internal/goal" {
		return "goal"
	}

	part, inside := strings.CutPrefix(path, module+"orchestrator/internal/")
	if !inside {
		return ""
	}
	return part
}

func TestTheOrchestratorsWorkFlowsOneWay(t *testing.T) {
	t.Parallel()
	format := `{{.ImportPath}} {{join .Imports " "}}`
	listing, err := exec.Command("go", "list", "-f", format, module+"orchestrator/internal/...", module+"internal/goal").Output()
	check(t, err)

	checked := 0
	for line := range strings.Lines(string(listing)) {
		paths := strings.Fields(line)
		part := partOf(paths[0])
		if _, placed := flow[part]; !placed {
			t.Errorf("%s has no place in the flow", part)
		}
		checked++

		for _, path := range paths[1:] {
			if !mayImport(part, path) {
				t.Errorf("%s imports %s", part, path)
			}
		}
	}
	if checked != len(flow) {
		t.Errorf("%d parts were checked, not %d", checked, len(flow))
	}
}

func mayImport(part, path string) bool {
	switch {
	case partOf(path) != "":
		return slices.Contains(flow[part], partOf(path))
	case strings.HasPrefix(path, "github.com/hashicorp/raft"):
		return part == "consensus"
	case !strings.HasPrefix(path, module), path == module+"api/droverv1":
		return true
	case part == "machine":
		return false
	case part == "goal":
		return path == module+"planner"
	}
	return !strings.HasPrefix(path, module+"internal/command") && path != module+"orchestrator"
}
