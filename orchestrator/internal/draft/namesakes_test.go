package draft

import (
	"context"
	"slices"
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/scan"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// rig drafts a drain of "old" to "new", beside a disk "third". Only "old" holds anything.
type rig struct {
	drain   *droverv1.Drain
	drafter Drafter
	request Request
	// third is how a scan finds that disk.
	third  planner.Disk
	inPool bool
	// asked holds the disks that were asked for names.
	asked []string
}

func newRig() *rig {
	r := &rig{
		drain:   &droverv1.Drain{Disks: []string{"old"}, Selection: &droverv1.Selection{To: []string{"new"}}},
		request: Request{Options: &droverv1.Options{}, Ledger: ledger.New(nil)},
		third:   planner.Disk{Name: "third", Slots: 1},
	}
	r.drafter = Drafter{Scanner: r, Agents: willingAgents{}}
	return r
}

func (r *rig) draft(t *testing.T) *plans.Plan {
	t.Helper()

	asked, err := goal.New(&droverv1.Goal{Kind: &droverv1.Goal_Drain{Drain: r.drain}})
	if err != nil {
		t.Fatal(err)
	}
	r.request.Goal = asked

	draft, err := r.drafter.Draft(t.Context(), r.request)
	if err != nil {
		t.Fatal(err)
	}
	return draft.Plan
}

func (r *rig) Scan(_ context.Context, scope scan.Scope) (*scan.Result, error) {
	result := &scan.Result{
		Disks:   []planner.Disk{{Name: "old", Slots: 1}, {Name: "new", Slots: 1}, r.third},
		Numbers: map[string]int32{"old": 0, "new": 1, "third": 2},
		Usage:   []scan.Usage{{Whole: true}, {}, {InPool: r.inPool}},
		Folders: []map[string]*linkv1.Folder{{}, {}, {}},
		Pinned:  []map[string]*linkv1.Pinned{{}, {}, {}},
	}

	if slices.Contains(scope.Listed, "old") {
		result.Copies = []planner.Copy{{Item: "f", Disk: 0, Size: 1, Space: 1, Links: 1}}
	}
	r.asked = append(r.asked, scope.Listed...)
	r.asked = append(r.asked, scope.Only...)
	return result, nil
}

type willingAgents struct{}

func (willingAgents) CheckProtocol(string) error { return nil }

func (willingAgents) Preflight(context.Context, *linkv1.PreflightRequest) (*linkv1.PreflightResponse, error) {
	return &linkv1.PreflightResponse{}, nil
}

// emptyPass is the history of a migration whose one pass had no moves.
type emptyPass struct{ plans.History }

func (emptyPass) LastPass() plans.Pass              { return plans.Pass{Number: 1} }
func (emptyPass) Plan(int) (*plans.Plan, error)     { return &plans.Plan{Plan: &planner.Plan{}}, nil }
func (emptyPass) Notes(int) (*statev1.Notes, error) { return &statev1.Notes{}, nil }
func (emptyPass) Listed() map[string]bool           { return nil }

func TestADrainAsksNothingOfADiskThatPlaysNoPart(t *testing.T) {
	r := newRig()

	plan := r.draft(t)

	if !slices.Equal(r.asked, []string{"old", "new"}) {
		t.Errorf("it asked %q, want old and new", r.asked)
	}
	if unseen := plan.Names(plan.Unseen); !slices.Equal(unseen, []string{"third"}) {
		t.Errorf("the plan has %q as unseen, want third", unseen)
	}
}

func TestADrainAsksEveryDiskWhereOtherCopiesMatter(t *testing.T) {
	unfinished := &statev1.Ledger{Moves: []*ledger.Move{{Names: [][]byte{[]byte("other")}}}}

	for name, change := range map[string]func(*rig){
		"no named destination": func(r *rig) { r.drain.Selection = nil },
		"a merge":              func(r *rig) { r.drain.Merge = true },
		"a kept source":        func(r *rig) { r.drain.KeepSource = true },
		"trusted replicas":     func(r *rig) { r.request.Options.TrustReplicas = true },
		"an earlier pass":      func(r *rig) { r.request.History = emptyPass{} },
		"an unfinished move":   func(r *rig) { r.request.Ledger = ledger.New(unfinished) },
		"a saved target":       func(r *rig) { r.request.KeepTarget = true },
		"an announcer":         func(r *rig) { r.drafter.Announces = true },
		"another host":         func(r *rig) { r.third.Host = "far" },
		"another rack":         func(r *rig) { r.third.Rack = "far" },
		"a pool":               func(r *rig) { r.inPool = true },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig()
			change(r)

			plan := r.draft(t)

			if !slices.Contains(r.asked, "third") {
				t.Errorf("it asked only %q", r.asked)
			}
			if len(plan.Unseen) > 0 {
				t.Errorf("the plan has %q as unseen", plan.Names(plan.Unseen))
			}
		})
	}
}
