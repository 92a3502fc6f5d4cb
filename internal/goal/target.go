package goal

import (
	"context"
	"errors"
	"fmt"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// target is a layout that the user wrote. A row for a directory stands for all beneath it.
type target struct{ rows *droverv1.Target }

func (t target) Validate(disks Standings) error {
	rows, err := readRows(t.rows, func(disk string) (int32, bool) { return 0, disks[disk] != Unknown })
	if err != nil {
		return err
	}

	for i, row := range rows {
		disk := t.rows.DiskNames[t.rows.Disks[i]]
		if disks[disk] == Draining {
			return &DrainingError{Disk: disk, Line: row.Line}
		}
	}
	return nil
}

func (t target) Describe() string {
	rows := len(t.rows.GetItems())
	if rows == 1 {
		return "submit 1 row"
	}
	return fmt.Sprintf("submit %d rows", rows)
}

func (t target) Scope() Scope { return Scope{Rows: t.rows} }

func (t target) Choose(_ context.Context, layout Layout) (Choice, error) {
	rows, err := readRows(t.rows, func(disk string) (int32, bool) {
		number, known := layout.Numbers[disk]
		return number, known
	})
	return Choice{Rows: rows}, err
}

func (target) Judge(End) []planner.Problem { return nil }

// readRows reads a target's columns. numberOf gives each disk's index, if it is known.
func readRows(columns *droverv1.Target, numberOf func(disk string) (int32, bool)) ([]planner.Row, error) {
	count := len(columns.GetItems())
	hasLines := len(columns.GetLines()) > 0
	if len(columns.GetDisks()) != count || (hasLines && len(columns.Lines) != count) {
		return nil, errors.New("the target's columns differ in length")
	}

	rows := make([]planner.Row, count)
	for i, disk := range columns.GetDisks() {
		row := planner.Row{Item: string(columns.Items[i]), Line: int32(i + 1)}
		if hasLines {
			row.Line = int32(columns.Lines[i])
		}
		if uint64(disk) >= uint64(len(columns.DiskNames)) {
			return nil, &planner.RowError{Line: row.Line, Item: row.Item, Err: planner.ErrUnknownDisk}
		}

		name := columns.DiskNames[disk]
		number, known := numberOf(name)
		if !known {
			return nil, &planner.RowError{Line: row.Line, Item: row.Item, Err: fmt.Errorf("unknown disk %q", name)}
		}

		row.Disk = number
		rows[i] = row
	}
	return rows, nil
}
