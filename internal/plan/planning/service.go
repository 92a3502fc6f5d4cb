package planning

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/plan/table"
	"github.com/drover/drover/planner"
)

// service checks requests as the table reader checks files. Its errors get their codes in [coded].
type service struct{}

// entryError places an error in a list. A limit stays a limit.
func entryError(list string, index int, err error) error {
	if _, tooLarge := errors.AsType[limitError](err); tooLarge {
		return fmt.Errorf("%s[%d]: %w", list, index, err)
	}
	return &EntryError{list, index, err.Error()}
}

// numbering is a graph whose vertices can be found by name.
type numbering struct {
	Graph
	noun   string
	number map[string]int32
}

func newNumbering(noun string) *numbering { return &numbering{noun: noun, number: map[string]int32{}} }

func (n *numbering) add(name, unit string, limit int32) error {
	if len(name) > maxNameBytes {
		return errLongName
	} else if err := table.CheckName(n.noun, name); err != nil {
		return err
	} else if _, listed := n.number[name]; listed {
		return fmt.Errorf("%s %q is listed twice", n.noun, name)
	} else if limit < 1 {
		return fmt.Errorf("%s %q has %d %s; it needs at least 1", n.noun, name, limit, unit)
	}
	n.number[name] = int32(len(n.Names))
	n.Names, n.Limits = append(n.Names, name), append(n.Limits, int(limit))
	return nil
}

func (n *numbering) find(name string) (int32, error) {
	if v, known := n.number[name]; known {
		return v, nil
	}
	return 0, fmt.Errorf("unknown %s %.*q", n.noun, maxNameBytes, name)
}

func (n *numbering) join(pair *droverv1.PairRow) error {
	u, errFrom := n.find(pair.From)
	v, errTo := n.find(pair.To)
	if err := cmp.Or(errFrom, errTo); err != nil {
		return err
	} else if u == v {
		return fmt.Errorf("%s %q is at both ends", n.noun, pair.From)
	}
	n.Edges = append(n.Edges, coloring.Edge{U: u, V: v})
	return nil
}

func readDisks(rows []*droverv1.DiskRow) (*numbering, []planner.Disk, error) {
	n, disks := newNumbering("disk"), make([]planner.Disk, len(rows))
	links := table.Links{}
	for i, row := range rows {
		slots := *cmp.Or(row.Slots, new(int32(1)))
		err := n.add(row.Disk, "slots", slots)
		if err == nil && (row.Bandwidth < 0 || row.HostBandwidth < 0 || row.Capacity < 0) {
			err = fmt.Errorf("disk %q has a negative bandwidth or capacity", row.Disk)
		} else if err == nil && max(len(row.Host), len(row.Rack)) > maxNameBytes {
			err = errLongName
		}
		if err := cmp.Or(err, links.Add(row.Host, row.HostBandwidth)); err != nil {
			return nil, nil, entryError(diskList, i, err)
		}
		disks[i] = planner.Disk{Name: row.Disk, Host: row.Host, Rack: row.Rack, Slots: int(slots), Bandwidth: row.Bandwidth, Capacity: row.Capacity, Cordoned: row.Cordoned}
	}
	if len(rows) == 0 {
		return nil, nil, errors.New("the request lists no disks")
	}

	for i := range disks {
		disks[i].HostBandwidth = links[disks[i].Host]
	}
	return n, disks, nil
}

func (service) Schedule(ctx context.Context, request *droverv1.ScheduleRequest) (*droverv1.ScheduleResponse, error) {
	disks, _, err := readDisks(request.Disks)
	if err != nil {
		return nil, err
	}
	for i, pair := range request.Transfers {
		if err := disks.join(pair); err != nil {
			return nil, entryError("transfers", i, err)
		}
	}
	s, err := Local{}.Schedule(ctx, disks.Graph, coloring.Algorithm(request.Algorithm))
	if err != nil {
		return nil, err
	}
	return &droverv1.ScheduleResponse{
		Rounds: int32(s.Rounds), LowerBound: int32(s.LowerBound), Algorithm: string(s.Algorithm), Bottleneck: disks.NamesOf(s.Bottleneck), RoundOf: s.RoundOf,
	}, nil
}
