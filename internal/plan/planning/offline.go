package planning

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/internal/plan/table"
	"github.com/drover/drover/planner"
)

// textOf returns an item's name as text, and its bytes too if the text may not give them back.
func textOf(item string) (text string, exact []byte) {
	if table.NeedsBase64(item) {
		return link.Text(item), []byte(item)
	}
	return item, nil
}

func itemOf(text string, exact []byte) string {
	if len(exact) > 0 {
		return string(exact)
	}
	return text
}

func layoutRow(item, disk string) *droverv1.LayoutRow {
	text, exact := textOf(item)
	return &droverv1.LayoutRow{Item: text, ItemBase64: exact, Disk: disk}
}

func readItem(row *droverv1.LayoutRow) (string, error) {
	item := itemOf(row.Item, row.ItemBase64)
	if len(item) > maxItemBytes {
		return "", errLongName
	}
	return table.CleanItem(item)
}

func readCurrent(rows []*droverv1.LayoutRow, disks *numbering) ([]planner.Copy, error) {
	current := make([]planner.Copy, len(rows))
	for i, row := range rows {
		item, errItem := readItem(row)
		disk, errDisk := disks.find(row.Disk)
		err := cmp.Or(errItem, errDisk)
		if item == "." {
			err = ErrWholeDisk
		} else if row.GetSize() < 0 {
			err = fmt.Errorf("size %d is negative", row.GetSize())
		}
		if err != nil {
			return nil, entryError("current", i, err)
		}
		current[i] = planner.Copy{Item: item, Disk: disk, Size: *cmp.Or(row.Size, new(int64(-1))), Times: readTimes(row)}
	}
	return current, nil
}

// aboutCurrent starts a warning about a row of the current layout.
const aboutCurrent = "current["

func sizeWarnings(rows []*droverv1.LayoutRow) []string {
	var missing table.MissingSizes
	for i, row := range rows {
		missing.Add(i, itemOf(row.Item, row.ItemBase64), *cmp.Or(row.Size, new(int64(-1))))
	}

	if warning := missing.Warning(); warning != "" {
		return []string{fmt.Sprintf("%s%d]: %s", aboutCurrent, missing.First, warning)}
	}
	return nil
}

// readTimes returns nil for a row that has none.
func readTimes(row *droverv1.LayoutRow) *planner.Times {
	if row.Mtime == nil && row.Atime == nil && row.Ctime == nil {
		return nil
	}

	none := new(int64(planner.NoTime))
	return &planner.Times{Mtime: *cmp.Or(row.Mtime, none), Atime: *cmp.Or(row.Atime, none), Ctime: *cmp.Or(row.Ctime, none)}
}

// writeTimes undoes [readTimes].
func writeTimes(row *droverv1.LayoutRow, times *planner.Times) {
	if times == nil {
		return
	}

	known := func(seconds int64) *int64 {
		if seconds == planner.NoTime {
			return nil
		}
		return &seconds
	}
	row.Mtime = known(times.Mtime)
	row.Atime = known(times.Atime)
	row.Ctime = known(times.Ctime)
}

// ErrWholeDisk is the fault of a current layout that has a row for ".".
var ErrWholeDisk = errors.New(`a current layout lists items, and "." is none`)

// readTarget leaves unknown disks to the planner, which then words the error as it does locally.
func readTarget(rows []*droverv1.LayoutRow) (*droverv1.Target, error) {
	target, numbers := &droverv1.Target{}, map[string]uint32{}
	for i, row := range rows {
		item, err := readItem(row)
		if len(row.Disk) > maxNameBytes {
			err = errLongName
		}
		if err != nil {
			return nil, entryError(targetList, i, err)
		} else if _, known := numbers[row.Disk]; !known {
			numbers[row.Disk], target.DiskNames = uint32(len(numbers)), append(target.DiskNames, row.Disk)
		}
		target.Items, target.Disks = append(target.Items, []byte(item)), append(target.Disks, numbers[row.Disk])
	}
	return target, nil
}

// checkCopies refuses a target whose few rows, by naming folders, stand for too many copies.
func checkCopies(ctx context.Context, current []planner.Copy, target *droverv1.Target) error {
	wanted, seen := map[string]int{}, map[string]bool{}
	for _, item := range target.GetItems() {
		wanted[string(item)]++
	}
	var copies, nameBytes int
	for _, c := range current {
		if seen[c.Item] || len(wanted) == 0 {
			continue
		} else if err := ctx.Err(); err != nil {
			return err
		}
		match := c.Item
		for wanted[match] == 0 && match != "." {
			match = path.Dir(match)
		}
		seen[c.Item], copies, nameBytes = true, copies+wanted[match], nameBytes+wanted[match]*len(c.Item)
	}
	if copies > maxEntries || nameBytes > maxAnswerBytes {
		return errManyCopies
	}
	return nil
}

func (service) PlanOffline(ctx context.Context, request *droverv1.PlanOfflineRequest) (*droverv1.PlanOfflineResponse, error) {
	names, disks, err := readDisks(request.Disks)
	if err != nil {
		return nil, err
	}
	current, errCurrent := readCurrent(request.Current, names)
	goal, errGoal := readGoal(request)
	if err := cmp.Or(errCurrent, errGoal); err != nil {
		return nil, err
	} else if err := checkCopies(ctx, current, goal.GetTarget()); err != nil {
		return nil, err
	}
	asked := &droverv1.PlanRequest{Goal: goal, Options: request.Options}
	built, err := preview.Build(ctx, disks, current, asked)
	if row, ok := errors.AsType[*planner.RowError](err); ok && row.Line > 0 {
		return nil, &EntryError{targetList, int(row.Line) - 1, fmt.Sprintf("item %q: %v", row.Item, row.Err)}
	} else if err != nil {
		return nil, err
	}

	response := summaryOf(preview.DescribeOffline(disks, built, asked))
	response.Protocol = link.Protocol
	response.Warnings = append(response.Warnings, sizeWarnings(request.Current)...)
	if request.ListTarget {
		for _, row := range built.Target {
			response.Target = append(response.Target, layoutRow(row.Item, disks[row.Disk].Name))
		}
	}
	if !request.OmitTransfers {
		response.Transfers, err = listTransfers(disks, built.Plan)
	}
	return response, err
}

func summaryOf(p *droverv1.PlanResponse) *droverv1.PlanOfflineResponse {
	r := &droverv1.PlanOfflineResponse{
		Rounds: p.Rounds, LowerBound: p.LowerBound, Algorithm: p.Algorithm, Bottleneck: p.Bottleneck, Items: p.Items, Bytes: p.Bytes,
		TransferCount: p.TransferCount, Deletes: p.Deletes, Parked: p.Parked, EstimatedSeconds: p.Seconds,
		Limit: p.Limit, Warnings: p.Warnings,
	}
	for _, d := range p.Disks {
		r.Disks = append(r.Disks, &droverv1.PlanOfflineResponse_Load{
			Disk: d.Name, Slots: d.Slots, Bandwidth: d.Bandwidth, Capacity: d.Capacity,
			Now: d.Now, Peak: d.Peak, End: d.End, BytesIn: d.BytesIn, BytesOut: d.BytesOut, Transfers: d.Transfers,
		})
	}
	for _, problem := range p.Problems {
		text, exact := textOf(string(problem.Item))
		r.Problems = append(r.Problems, &droverv1.PlanOfflineResponse_Problem{Item: text, ItemBase64: exact, Reason: problem.Reason})
	}
	return r
}

// listTransfers measures the list first, as one large file is named once for each of its ranges.
func listTransfers(disks []planner.Disk, plan *planner.Plan) (listed []*droverv1.PlanOfflineResponse_Transfer, err error) {
	var pieces, nameBytes int
	for i := range plan.Transfers {
		for _, piece := range plan.Transfers[i].Pieces {
			pieces, nameBytes = pieces+1, nameBytes+len(plan.Moves[piece.Move].Names[0])
		}
	}
	if pieces > maxEntries || nameBytes > maxAnswerBytes {
		return nil, errLongAnswer
	}
	for _, t := range plan.Transfers {
		one := &droverv1.PlanOfflineResponse_Transfer{Round: uint32(t.Round), From: disks[t.From].Name, To: disks[t.To].Name, Bytes: t.Bytes}
		for _, piece := range t.Pieces {
			one.Items = append(one.Items, plan.Moves[piece.Move].Names...)
		}
		if slices.ContainsFunc(one.Items, table.NeedsBase64) {
			for i, item := range one.Items {
				one.Items[i], one.ItemsBase64 = link.Text(item), append(one.ItemsBase64, []byte(item))
			}
		}
		listed = append(listed, one)
	}
	return listed, nil
}
