package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/table"
	"github.com/drover/drover/planner"
)

func (a *app) layoutCommand() *cobra.Command {
	request := &droverv1.LayoutRequest{}
	c := &cobra.Command{
		Use: "layout", Short: "Print the current layout as a table", Args: cobra.NoArgs,
		Long: `Scan the disks and print one row for each copy, in a form that submit and --current
read back. If a disk or directory cannot be scanned, say so and exit 1.`,
		Example: "  droverctl layout --disks disks.csv > current.csv",
		RunE: func(c *cobra.Command, _ []string) error {
			a.adopts = adoptsAll
			return a.with(c.Context(), toScan, nil, func(s *session) error { return a.printLayout(c.Context(), s, request) })
		},
	}

	c.Flags().BoolVar(&request.Subvolumes, "subvolumes", false, subvolumesUsage)
	c.Flags().BoolVar(&request.Times, "times", false, "add each file's mtime, atime and ctime, to plan a tier offline")
	return c
}

type layoutJSON struct {
	Layout   []copyJSON         `json:"layout"`
	Problems []show.ProblemJSON `json:"problems"`
}

type copyJSON struct {
	Item       string `json:"item"`
	ItemBase64 []byte `json:"item_base64,omitempty"`
	Disk       string `json:"disk"`
	Size       int64  `json:"size"`
	Mtime      string `json:"mtime,omitempty"`
	Atime      string `json:"atime,omitempty"`
	Ctime      string `json:"ctime,omitempty"`
}

func newCopyJSON(row table.Placement) copyJSON {
	c := copyJSON{Item: row.Item, Disk: row.Disk, Size: row.Size}
	if table.NeedsBase64(row.Item) {
		c.ItemBase64 = []byte(row.Item)
	}

	if row.Times != nil {
		c.Mtime = table.FormatTime(row.Times.Mtime)
		c.Atime = table.FormatTime(row.Times.Atime)
		c.Ctime = table.FormatTime(row.Times.Ctime)
	}
	return c
}

func (a *app) printLayout(ctx context.Context, s *session, request *droverv1.LayoutRequest) error {
	rows := table.NewLayoutWriter(a.out.W, true)
	if request.Times {
		rows = table.NewTimedLayoutWriter(a.out.W)
	}

	copies := []copyJSON{}
	problems, err := scanLayout(ctx, s, request, func(row table.Placement) error {
		if !a.json {
			return rows.Write(row)
		}
		copies = append(copies, newCopyJSON(row))
		return nil
	})
	if err != nil {
		return err
	}

	err = result(a, layoutJSON{Layout: copies, Problems: show.ProblemsJSON(problems)}, func(p *show.Printer) { p.Err = rows.Flush() })
	if err != nil || len(problems) == 0 {
		return err
	}

	a.notes.Problems(problems, int64(len(problems)))
	return errNotDone
}

func scanLayout(ctx context.Context, s *session, request *droverv1.LayoutRequest, visit func(table.Placement) error) (problems []*droverv1.Problem, err error) {
	stream, err := s.Layout(ctx, request)
	if err != nil {
		return nil, err
	}

	err = link.Each(stream, func(page *droverv1.LayoutResponse) error {
		if request.Times && len(page.Times) != 3*len(page.Items) {
			return errors.New("the leader runs an older Drover, which gives no times; upgrade the servers")
		}
		problems = append(problems, page.Problems...)

		for i, item := range page.Items {
			row := table.Placement{Item: string(item), Disk: page.Disks[i], Size: page.Sizes[i]}
			if request.Times {
				row.Times = &planner.Times{Mtime: page.Times[3*i], Atime: page.Times[3*i+1], Ctime: page.Times[3*i+2]}
			}
			if err := visit(row); err != nil {
				return err
			}
		}
		return nil
	})
	return problems, err
}
