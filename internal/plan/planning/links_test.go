package planning_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/planning"
	"github.com/drover/drover/planner"
)

func TestAServerCountsAHostsLinkOrIsRefused(t *testing.T) {
	t.Parallel()
	disks := []planner.Disk{{Name: "a", Host: "one", HostBandwidth: 1e6}, {Name: "c", Host: "two"}}
	current := []planner.Copy{{Item: "file", Size: 1e8}}
	request := &droverv1.PlanRequest{Goal: drainOf("a", nil, false)}

	plan, err := planning.Remote{Client: startServer(t, false).viewer(t)}.Plan(t.Context(), disks, slices.Clone(current), request)
	if err != nil || plan.Limit.GetName() != "one" || plan.Seconds < 100 {
		t.Errorf("got %v, %v", plan, err)
	}

	_, err = planning.Remote{Client: olderServer{}}.Plan(t.Context(), disks, current, request)
	if err == nil || !strings.Contains(err.Error(), "host bandwidths") {
		t.Errorf("an older server got %v", err)
	}
}
