// Package planning answers the questions that need no disks: schedules, channel
// assignments and offline plans. [Local] works them out, [Handler] serves that to
// others, and [Remote] asks a server, with the same results and errors.
package planning

import (
	"context"
	"errors"
	"fmt"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/planner"
)

// Solver is [Local] or [Remote].
type Solver interface {
	Schedule(ctx context.Context, disks Graph, algorithm coloring.Algorithm) (*coloring.Schedule, error)
	AssignChannels(ctx context.Context, nodes Graph, channels int, options coloring.ChannelOptions) (*coloring.Assignment, error)
	// Plan is [preview.Offline].
	Plan(ctx context.Context, disks []planner.Disk, current []planner.Copy, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error)
}

// Graph is disks with their slots and transfers, or nodes with their radios and links.
type Graph struct {
	Names  []string
	Limits []int
	Edges  []coloring.Edge
}

// The lists that an [EntryError] can name.
const (
	diskList   = "disks"
	nodeList   = "nodes"
	targetList = "target"
)

// EntryError blames one entry of a list. From a [Solver], it is a vertex of the [Graph].
type EntryError struct {
	List   string
	Index  int
	Reason string
}

func (e *EntryError) Error() string { return fmt.Sprintf("%s[%d]: %s", e.List, e.Index, e.Reason) }

// Local is the [Solver] that works in this process.
type Local struct{}

// Schedule implements [Solver].
func (Local) Schedule(ctx context.Context, g Graph, algorithm coloring.Algorithm) (*coloring.Schedule, error) {
	schedule, err := coloring.ScheduleTransfers(ctx, g.Limits, g.Edges, algorithm)
	if err == nil {
		err = coloring.ValidateSchedule(g.Limits, g.Edges, schedule.RoundOf, schedule.Rounds)
	}
	return schedule, g.named(err, diskList, "disk")
}

// AssignChannels implements [Solver].
func (Local) AssignChannels(ctx context.Context, g Graph, channels int, options coloring.ChannelOptions) (*coloring.Assignment, error) {
	assignment, err := coloring.AssignChannels(ctx, g.Limits, channels, g.Edges, options)
	return assignment, g.named(err, nodeList, "node")
}

// Plan implements [Solver].
func (Local) Plan(ctx context.Context, disks []planner.Disk, current []planner.Copy, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	return preview.Offline(ctx, disks, current, request)
}

func (g Graph) named(err error, list, noun string) error {
	if e, ok := errors.AsType[*coloring.VertexError](err); ok {
		return &EntryError{list, e.Vertex, fmt.Sprintf("%s %q %s", noun, g.Names[e.Vertex], e.Reason)}
	}
	return err
}

// NamesOf names vertices. It never returns nil.
func (g Graph) NamesOf(vertices []int) []string {
	names := make([]string, len(vertices))
	for i, v := range vertices {
		names[i] = g.Names[v]
	}
	return names
}
