package cli

import (
	"context"
	"errors"
	"os"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/link"
)

func (a *app) reportCommand() *cobra.Command {
	var format string
	c := a.withID(&cobra.Command{
		Use: "report [ID]", Short: "List what has become of each of a migration's items",
		Long: `Write a row for each copy that a migration moved, copied or deleted, and for each item
that stayed. The columns are item, from, to, size, outcome and reason. If old detail is
no longer kept, say so and exit 1.

Without an ID, it takes the newest migration that had anything to do.`,
		Example: "  droverctl report --disks disks.csv > report.csv\n  droverctl report 7 --json --server one:7400 --certs ./certs",
	}, func(ctx context.Context, id uint64) error {
		if format != "csv" && format != "json" {
			return badf("--format %q: want csv or json", format)
		}

		a.json = a.json || format == "json"
		return a.with(ctx, toRead, nil, func(s *session) error { return a.report(ctx, s, id) })
	})

	c.Flags().StringVar(&format, "format", "csv", "output `format`: csv, or json, which is the same as --json")
	choices(c, "format", "csv", "json")
	return c
}

func (a *app) report(ctx context.Context, s *session, id uint64) error {
	stream, err := s.Report(ctx, &droverv1.ReportRequest{Id: id})
	if err != nil {
		return err
	}

	writer := show.NewCSVReport(a.out.W, term.IsTerminal(int(os.Stdout.Fd())))
	if a.json {
		writer = show.NewJSONReport(a.out.W)
	}

	last := &droverv1.ReportResponse{}
	err = link.Each(stream, func(page *droverv1.ReportResponse) error {
		a.answered = true
		last = page
		return writer.Write(page)
	})
	if connect.CodeOf(err) == connect.CodeUnimplemented {
		return errors.New("the leader runs an older Drover, which has no report; upgrade the servers")
	}
	if err != nil {
		return err
	}
	if err := writer.End(last); err != nil {
		return err
	}

	for _, note := range last.Notes {
		a.notes.Linef("%s", show.Text(note))
	}
	if last.Missing != "" {
		return errors.New(last.Missing)
	}
	return nil
}
