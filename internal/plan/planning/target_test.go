package planning_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/planning"
	"github.com/drover/drover/planner"
)

// olderServer answers every request with a row for each item on the drained disk, savable or not.
type olderServer struct{ droverv1.PlanningServiceClient }

func (olderServer) PlanOffline(context.Context, *droverv1.PlanOfflineRequest) (*droverv1.PlanOfflineResponse, error) {
	rows := []*droverv1.LayoutRow{{Item: "dir", Disk: "c"}, {Item: "file", Disk: "c"}}
	return &droverv1.PlanOfflineResponse{Target: rows}, nil
}

func drainOf(disk string, selection *droverv1.Selection, merge bool) *droverv1.Goal {
	drain := &droverv1.Drain{Disks: []string{disk}, Selection: selection, Merge: merge}
	return &droverv1.Goal{Kind: &droverv1.Goal_Drain{Drain: drain}}
}

func TestASavedTargetLeavesOutADirectoryThatIsFilledElsewhere(t *testing.T) {
	t.Parallel()
	client := startServer(t, false).viewer(t)
	disks := []planner.Disk{{Name: "a"}, {Name: "b"}, {Name: "c"}}
	current := []planner.Copy{{Item: "dir"}, {Item: "file"}, {Item: "dir/other", Disk: 1}}
	request := &droverv1.PlanRequest{Goal: drainOf("a", &droverv1.Selection{To: []string{"c"}}, false), ListTarget: true}
	want := &droverv1.Target{DiskNames: []string{"a", "b", "c"}, Items: [][]byte{[]byte("file")}, Disks: []uint32{2}}

	solvers := map[string]planning.Solver{
		"local":        planning.Local{},
		"server":       planning.Remote{Client: client},
		"older server": planning.Remote{Client: olderServer{}},
	}
	for name, solver := range solvers {
		plan, err := solver.Plan(t.Context(), disks, slices.Clone(current), request)
		if err != nil || !proto.Equal(plan.Target, want) {
			t.Errorf("%s: got %v, %v; want %v", name, plan.GetTarget(), err, want)
		}
	}

	// Programs that call the API have no Remote to filter for them.
	answer, err := client.PlanOffline(t.Context(), &droverv1.PlanOfflineRequest{
		Disks:      []*droverv1.DiskRow{{Disk: "a"}, {Disk: "b"}},
		Current:    []*droverv1.LayoutRow{{Item: "dir", Disk: "a"}, {Item: "dir/other", Disk: "b"}},
		Drain:      []string{"a"},
		ListTarget: true,
	})
	if err != nil || len(answer.Target) > 0 {
		t.Errorf("the API lists %v, %v; want no rows", answer.GetTarget(), err)
	}
}

// randomLayout has replicas, odd names, unknown sizes, and names that are directories on other disks.
func randomLayout(random *rand.Rand) (disks []planner.Disk, current []planner.Copy) {
	for i, name := range []string{"a", "b", "c", "d"} {
		disks = append(disks, planner.Disk{
			Name:      name,
			Host:      fmt.Sprint("host", i/2),
			Slots:     1 + random.IntN(3),
			Bandwidth: random.Int64N(3) << 20,
			Capacity:  (1 + random.Int64N(8)) << 27,
		})
	}

	for _, item := range []string{"x", "x/1", "x/2", "x/y", "x/y/3", "not\xffutf8", "not\xffutf8/4", " spaced ", "z"} {
		size := random.Int64N(40)<<20 - 1
		for _, disk := range random.Perm(len(disks))[:random.IntN(3)] {
			current = append(current, planner.Copy{Item: item, Disk: int32(disk), Size: size})
		}
	}
	return disks, current
}

func randomRequest(random *rand.Rand) *droverv1.PlanRequest {
	toss := func() bool { return random.IntN(2) == 0 }

	selection := &droverv1.Selection{KeepTogether: random.Uint32N(3)}
	if toss() {
		selection.To = []string{"c", "d"}
	}
	if toss() {
		selection.Include = [][]byte{[]byte("x")}
	}
	if toss() {
		selection.Exclude = [][]byte{[]byte("1")}
	}

	rebalance := &droverv1.Rebalance{Tolerance: float64(random.IntN(5)), Selection: selection}
	folder := &droverv1.Target{DiskNames: []string{"b"}, Items: [][]byte{[]byte("x")}, Disks: []uint32{0}, Lines: []uint32{2}}
	goals := []*droverv1.Goal{
		drainOf("a", selection, toss()),
		{Kind: &droverv1.Goal_Rebalance{Rebalance: rebalance}},
		{Kind: &droverv1.Goal_Target{Target: folder}},
	}
	return &droverv1.PlanRequest{
		Goal:          goals[random.IntN(len(goals))],
		Options:       &droverv1.Options{WholeItems: toss(), TrustReplicas: toss(), KeepFree: new(float64(random.IntN(20)))},
		ListTransfers: toss(),
		ListTarget:    random.IntN(4) > 0,
	}
}

func TestAServerPlansRandomLayoutsAsLocal(t *testing.T) {
	t.Parallel()
	remote := planning.Remote{Client: startServer(t, false).viewer(t)}

	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		disks, current := randomLayout(random)
		request := randomRequest(random)

		want, wantErr := planning.Local{}.Plan(t.Context(), disks, slices.Clone(current), request)
		got, err := remote.Plan(t.Context(), disks, current, request)
		if !proto.Equal(got, want) || fmt.Sprint(err) != fmt.Sprint(wantErr) {
			t.Fatalf("seed %d: got %v, %v\nwant %v, %v", seed, got, err, want, wantErr)
		}
	}
}
