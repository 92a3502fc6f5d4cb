package planning_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/plan/planning"
	"github.com/drover/drover/planner"
)

func randomGraph(seed uint64, limits ...int) (g planning.Graph) {
	const n = 12
	rng := rand.New(rand.NewPCG(seed, 0))
	for v := range n {
		g.Names, g.Limits = append(g.Names, fmt.Sprint("v", v)), append(g.Limits, limits[rng.IntN(len(limits))])
	}
	for range 40 {
		u := rng.Int32N(n)
		g.Edges = append(g.Edges, coloring.Edge{U: u, V: (u + 1 + rng.Int32N(n-1)) % n})
	}
	return g
}

func TestAServerWithoutALeaderColorsAsLocal(t *testing.T) {
	t.Parallel()
	local, remote := planning.Local{}, planning.Remote{Client: startServer(t, false).viewer(t)}
	refusals := 0
	for seed, limits := range [][]int{{2}, {1, 2}, {1, 2, 3}} {
		g := randomGraph(uint64(seed), limits...)
		for _, algorithm := range []coloring.Algorithm{"auto", "even", "orbit", "greedy", "random", "balanced", "extended", "sdp"} {
			schedule, wantErr := local.Schedule(t.Context(), g, algorithm)
			if got, err := remote.Schedule(t.Context(), g, algorithm); !reflect.DeepEqual(got, schedule) || fmt.Sprint(err) != fmt.Sprint(wantErr) {
				t.Errorf("schedule %v by %s: got %v, %v; want %v, %v", limits, algorithm, got, err, schedule, wantErr)
			}
			options := coloring.ChannelOptions{Algorithm: algorithm, Seed: 7}
			assignment, wantErr := local.AssignChannels(t.Context(), g, 3, options)
			got, err := remote.AssignChannels(t.Context(), g, 3, options)
			if !reflect.DeepEqual(got, assignment) || fmt.Sprint(err) != fmt.Sprint(wantErr) {
				t.Errorf("channels %v by %s: got %v, %v; want %v, %v", limits, algorithm, got, err, assignment, wantErr)
			} else if errors.As(err, new(*planning.EntryError)) {
				refusals++
			}
		}
	}
	if refusals == 0 {
		t.Error("no case blamed a node")
	}
}

func TestAServerPlansAsLocal(t *testing.T) {
	t.Parallel()
	remote := planning.Remote{Client: startServer(t, false).viewer(t)}
	disks := []planner.Disk{{Name: "a", Slots: 1, Capacity: 1 << 30, Bandwidth: 1 << 20}, {Name: "b", Slots: 2, Capacity: 1 << 30}, {Name: "c", Slots: 1, Capacity: 1 << 20}}
	var current []planner.Copy
	for i, item := range []string{"x/1", "x/2", "x/not\xffutf8", " spaced ", "y"} {
		current = append(current, planner.Copy{Item: item, Size: int64(i+1) << 20})
	}
	target := func(item, disk string) *droverv1.Goal {
		return &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: &droverv1.Target{DiskNames: []string{disk}, Items: [][]byte{[]byte(item)}, Disks: []uint32{0}, Lines: []uint32{9}}}}
	}
	drain := func(disk string) *droverv1.Goal {
		return &droverv1.Goal{Kind: &droverv1.Goal_Drain{Drain: &droverv1.Drain{Disks: []string{disk}, Selection: &droverv1.Selection{Exclude: [][]byte{[]byte("y")}}}}}
	}
	for name, c := range map[string]struct {
		goal  *droverv1.Goal
		fails bool
	}{
		"target": {goal: target(".", "b")}, "drain": {goal: drain("a")},
		"rebalance":    {goal: &droverv1.Goal{Kind: &droverv1.Goal_Rebalance{Rebalance: &droverv1.Rebalance{}}}},
		"unknown item": {target("z", "b"), true}, "unknown disk": {target("x", "z"), true}, "no room": {target("x", "c"), true}, "unknown drain": {drain("z"), true},
	} {
		request := &droverv1.PlanRequest{Goal: c.goal, ListTransfers: true, ListTarget: true}
		want, wantErr := planning.Local{}.Plan(t.Context(), disks, slices.Clone(current), request)
		got, err := remote.Plan(t.Context(), disks, current, request)
		if (err != nil) != c.fails || !proto.Equal(got, want) || fmt.Sprint(err) != fmt.Sprint(wantErr) || (err == nil && len(got.Transfers) == 0) {
			t.Errorf("%s: got %v, %v\nwant %v, %v", name, got, err, want, wantErr)
		}
	}
}

func TestBadAndOversizedRequests(t *testing.T) {
	t.Parallel()
	client := startServer(t, false).viewer(t)
	schedule := func(r *droverv1.ScheduleRequest) error { _, err := client.Schedule(t.Context(), r); return err }
	channels := func(r *droverv1.AssignChannelsRequest) error {
		_, err := client.AssignChannels(t.Context(), r)
		return err
	}
	plan := func(r *droverv1.PlanOfflineRequest) error { _, err := client.PlanOffline(t.Context(), r); return err }
	ab, pair := []*droverv1.DiskRow{{Disk: "a"}, {Disk: "b"}}, func(from, to string) []*droverv1.PairRow { return []*droverv1.PairRow{{From: from, To: to}} }
	everywhere := &droverv1.PlanOfflineRequest{}
	for i := range 1001 {
		name := fmt.Sprint(i)
		everywhere.Disks = append(everywhere.Disks, &droverv1.DiskRow{Disk: name})
		everywhere.Current = append(everywhere.Current, &droverv1.LayoutRow{Item: "x/" + name, Disk: "0"})
		everywhere.Target = append(everywhere.Target, &droverv1.LayoutRow{Item: "x", Disk: name})
	}
	longItem := []*droverv1.LayoutRow{{Item: strings.Repeat("x", 4096), Disk: "a", Size: new(int64(5 << 40))}}
	for want, err := range map[string]error{
		`invalid_argument: disks[2]: disk "a" is listed twice`:           schedule(&droverv1.ScheduleRequest{Disks: append(ab, ab[0])}),
		`invalid_argument: disks[0]: disk "a" has 0 slots`:               schedule(&droverv1.ScheduleRequest{Disks: []*droverv1.DiskRow{{Disk: "a", Slots: new(int32(0))}}}),
		`invalid_argument: transfers[0]: unknown disk "c"`:               schedule(&droverv1.ScheduleRequest{Disks: ab, Transfers: pair("a", "c")}),
		`invalid_argument: links[0]: node "a" is at both ends`:           channels(&droverv1.AssignChannelsRequest{Links: pair("a", "a"), Radios: 1, Channels: 1}),
		`invalid_argument: links[0]: nothing says how many radios`:       channels(&droverv1.AssignChannelsRequest{Links: pair("a", "b"), Channels: 1}),
		`invalid_argument: there are 0 channels`:                         channels(&droverv1.AssignChannelsRequest{Links: pair("a", "b"), Radios: 1}),
		`invalid_argument: links[0]: node "b" has 1 radio`:               channels(&droverv1.AssignChannelsRequest{Links: pair("a", "b"), Nodes: []*droverv1.NodeRow{{Node: "a", Radios: 2}}, Radios: 1, Channels: 2, Algorithm: "greedy"}),
		`invalid_argument: current[0]: item "../x" goes through`:         plan(&droverv1.PlanOfflineRequest{Disks: ab, Current: []*droverv1.LayoutRow{{Item: "../x", Disk: "a"}}}),
		`invalid_argument: give only one`:                                plan(&droverv1.PlanOfflineRequest{Disks: ab, Drain: []string{"a"}, Target: longItem}),
		`resource_exhausted: disks[0]: a name is longer`:                 schedule(&droverv1.ScheduleRequest{Disks: []*droverv1.DiskRow{{Disk: longItem[0].Item}}}),
		`resource_exhausted: the request's lists have more`:              plan(&droverv1.PlanOfflineRequest{Options: &droverv1.Options{Waive: make([]string, 1_000_001)}}),
		`resource_exhausted: the target asks for more`:                   plan(everywhere),
		`resource_exhausted: the answer is larger than the limit of 64 `: plan(&droverv1.PlanOfflineRequest{Disks: ab, Current: longItem, Drain: []string{"a"}}),
	} {
		if !errors.As(err, new(*connect.Error)) || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
