package planning_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/api/droverv1"
)

const meshviewer = `{"nodes":[{"node_id":"a"}],"links":[
{"type":"vpn","source":"a","target":"gw"},{"type":"wifi","source":"a","target":"b"},{"type":"wifi","source":"B","target":"a"}]}`

func TestAServerReadsAMap(t *testing.T) {
	t.Parallel()
	client := startServer(t, false).viewer(t)

	request := &droverv1.AssignChannelsRequest{Map: meshviewer, Radios: 2, Channels: 2, Nodes: []*droverv1.NodeRow{{Node: "a", Radios: 1}}}
	answer, err := client.AssignChannels(t.Context(), request)
	check(t, err)
	if got := answer.ChannelOf; len(got) != 3 || got[0] != -1 || got[1] < 0 || got[1] != got[2] {
		t.Errorf("a node with one radio got %v", got)
	}
	if len(answer.Warnings) != 1 || !strings.Contains(answer.Warnings[0], `"b" and "B"`) {
		t.Errorf("got the warnings %q", answer.Warnings)
	}

	request.LinkTypes = []string{"vpn"}
	answer, err = client.AssignChannels(t.Context(), request)
	if err != nil || !slices.Equal(answer.ChannelOf, []int32{0, -1, -1}) {
		t.Errorf("got %v, %v", answer, err)
	}

	request.Links = []*droverv1.PairRow{{From: "a", To: "b"}}
	if _, err := client.AssignChannels(t.Context(), request); err == nil || !strings.Contains(err.Error(), "not both") {
		t.Errorf("got %v", err)
	}
}

func TestAServerWarnsOfAnEmptySize(t *testing.T) {
	t.Parallel()
	answer, err := startServer(t, false).viewer(t).PlanOffline(t.Context(), &droverv1.PlanOfflineRequest{
		Disks:   []*droverv1.DiskRow{{Disk: "a"}, {Disk: "b"}},
		Current: []*droverv1.LayoutRow{{Item: "x", Disk: "a", Size: new(int64(5))}, {Item: "y", Disk: "a"}},
		Drain:   []string{"a"},
	})
	if err != nil || len(answer.Warnings) != 1 || !strings.HasPrefix(answer.Warnings[0], `current[1]: the size of item "y" is empty`) {
		t.Errorf("got %v, %v", answer, err)
	}
}
