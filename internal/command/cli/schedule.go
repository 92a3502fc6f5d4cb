package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/plan/planning"
	"github.com/drover/drover/internal/plan/table"
)

type scheduleJSON struct {
	Rounds     int                `json:"rounds"`
	LowerBound int                `json:"lower_bound"`
	Algorithm  coloring.Algorithm `json:"algorithm"`
	Bottleneck []string           `json:"bottleneck"`
	RoundOf    []int32            `json:"round_of"`
}

func (a *app) scheduleCommand() *cobra.Command {
	var algorithm, format string
	formats := []string{"summary", "csv", "json"}
	c := &cobra.Command{
		Use: "schedule TRANSFERS", Short: "Put transfers into the fewest rounds", Args: cobra.ExactArgs(1),
		Long: `TRANSFERS is a table with the columns from and to. In each round a disk takes part
in at most as many transfers as --disks gives it slots, by default 1. No disk is
touched. With --server, a server does the work.

  auto   reaches the lower bound nearly always, and keeps the guarantee of orbit
  even   is optimal, for even slots or disks that only send or only receive
  orbit  takes at most L + sqrt(4.5 L) rounds, L being the lower bound`,
		Example: `  droverctl schedule transfers.csv --disks disks.csv
  droverctl schedule transfers.csv --disks disks.csv --algorithm orbit --format csv > rounds.csv`,
		RunE: func(c *cobra.Command, args []string) error {
			if err := a.checkFormat(format, formats); err != nil {
				return err
			}
			g, s, err := a.schedule(c.Context(), args[0], coloring.Algorithm(algorithm))
			if err != nil {
				return err
			} else if format == "csv" {
				return writeRounds(a.out.W, g, s)
			}
			object := scheduleJSON{s.Rounds, s.LowerBound, s.Algorithm, g.NamesOf(s.Bottleneck), append([]int32{}, s.RoundOf...)}
			return result(a, object, func(p *show.Printer) { describeSchedule(p, g, s) })
		},
	}
	c.Flags().StringVar(&algorithm, "algorithm", "auto", "`name`: auto, even or orbit")
	c.Flags().StringVar(&format, "format", "summary", "output `format`: summary, csv (each transfer with its round) or json")
	choices(c, "algorithm", "auto", "even", "orbit")
	choices(c, "format", formats...)
	return c
}

func (a *app) schedule(ctx context.Context, path string, algorithm coloring.Algorithm) (g planning.Graph, _ *coloring.Schedule, _ error) {
	if path == "-" && a.disks.Table == "-" {
		return g, nil, badf("only one table can come from standard input")
	}
	disks, err := a.readDisks()
	if err != nil {
		return g, nil, err
	}
	for _, row := range disks.rows {
		g.Names, g.Limits = append(g.Names, row.Name), append(g.Limits, row.Slots)
	}
	err = table.Pairs(a.source(path), func(from, to string, _ int) error {
		u, errFrom := disks.find(from)
		v, errTo := disks.find(to)
		if err := cmp.Or(errFrom, errTo); err != nil {
			return err
		} else if u == v {
			return fmt.Errorf("disk %q sends to itself", from)
		}
		g.Edges = append(g.Edges, coloring.Edge{U: u, V: v})
		return nil
	})
	if err != nil {
		return g, nil, err
	}
	s, err := solve(ctx, a, 0, func(s planning.Solver) (*coloring.Schedule, error) { return s.Schedule(ctx, g, algorithm) })
	if e, ok := errors.AsType[*planning.EntryError](err); ok && e.Index < len(disks.rows) {
		err = &table.Error{File: disks.file, Line: disks.rows[e.Index].Line, Err: errors.New(e.Reason)}
	}
	return g, s, err
}

func writeRounds(w io.Writer, g planning.Graph, s *coloring.Schedule) error {
	out := table.NewWriter(w)
	if err := out.Write("from", "to", "round"); err != nil {
		return err
	}

	for i, transfer := range g.Edges {
		from := table.GuardText(g.Names[transfer.U])
		to := table.GuardText(g.Names[transfer.V])
		if err := out.Write(from, to, strconv.Itoa(int(s.RoundOf[i]))); err != nil {
			return err
		}
	}
	return out.Flush()
}

func describeSchedule(p *show.Printer, g planning.Graph, s *coloring.Schedule) {
	if len(g.Edges) == 0 {
		p.Linef("There are no transfers.")
		return
	}
	disks := make([]*droverv1.DiskLoad, len(g.Names))
	for v, name := range g.Names {
		disks[v] = &droverv1.DiskLoad{Name: name, Slots: uint32(min(g.Limits[v], math.MaxInt32))}
	}
	for _, e := range g.Edges {
		disks[e.U].Transfers++
		disks[e.V].Transfers++
	}
	p.Linef("Scheduled %s with algorithm %s.", show.Count(int64(len(g.Edges)), "transfer"), s.Algorithm)
	p.Rounds(uint32(s.Rounds), uint32(s.LowerBound))
	p.Bottleneck(&droverv1.PlanResponse{LowerBound: uint32(s.LowerBound), Bottleneck: g.NamesOf(s.Bottleneck), Disks: disks})

	const mostRows = 12
	load := func(d *droverv1.DiskLoad) float64 { return float64(d.Transfers) / float64(d.Slots) }
	slices.SortStableFunc(disks, func(a, b *droverv1.DiskLoad) int { return cmp.Compare(load(b), load(a)) })
	rows := [][]string{{"DISK", "SLOTS", "TRANSFERS", "BUSY"}}
	for _, d := range disks[:min(len(disks), mostRows)] {
		rows = append(rows, []string{show.Name(d.Name), fmt.Sprint(d.Slots), fmt.Sprint(d.Transfers), fmt.Sprintf("%.0f%%", 100*load(d)/float64(s.Rounds))})
	}
	p.Linef("")
	if p.Table(rows); len(disks) > mostRows {
		p.Linef("... and %s, no busier.", show.Count(int64(len(disks)-mostRows), "more disk"))
	}
	p.Linef("\nFor each transfer's round, add --format csv or --json.")
}
