package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/preview"
	"github.com/drover/drover/internal/settings"
	"github.com/drover/drover/internal/table"
	"github.com/drover/drover/planner"
)

// offlineDisks reads the disks table without looking at any disk, and numbers its rows.
func (a *app) offlineDisks() ([]planner.Disk, map[string]int32, error) {
	if a.disksFile == "" {
		return nil, nil, badf("--disks FILE is required")
	}
	rows, err := table.Disks(a.source(a.disksFile))
	disks, index := make([]planner.Disk, len(rows)), make(map[string]int32, len(rows))
	for i, row := range rows {
		disks[i] = planner.Disk{Name: row.Name, Host: row.Host, Rack: row.Rack, Slots: max(row.Slots, 1), Bandwidth: row.Bandwidth, Capacity: row.Capacity}
		index[row.Name] = int32(i)
	}
	return disks, index, err
}

func (m *move) planOffline(ctx context.Context, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	disks, index, err := m.offlineDisks()
	if err != nil {
		return nil, err
	}
	var current []planner.Copy
	err = table.Layout(m.source(m.current), func(row table.Placement) error {
		disk, known := index[row.Disk]
		if !known {
			return fmt.Errorf("unknown disk %q", row.Disk)
		} else if row.Item == "." {
			return errors.New(`a current layout lists items, and "." is none`)
		}
		current = append(current, planner.Copy{Item: row.Item, Disk: disk, Size: row.Size})
		return nil
	})
	if err != nil {
		return nil, err
	}
	plan, err := preview.Offline(ctx, disks, current, request)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return plan, settings.BadInput(err)
}
