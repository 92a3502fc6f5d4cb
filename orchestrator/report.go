package orchestrator

import (
	"context"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/report"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// reportPage bounds the bytes of text in one message.
const reportPage = 256 << 10

// Report streams what has become of each of a migration's items.
func (c control) Report(ctx context.Context, request *droverv1.ReportRequest, stream *connect.ServerStream[droverv1.ReportResponse]) error {
	r, err := leading(ctx, c, request.Id, (*leader).readReport)
	if err != nil {
		return err
	}

	page := &droverv1.ReportResponse{Migration: describeStored(r.Migration, 0)}
	size := 0
	for row := range r.Rows {
		page.Rows = append(page.Rows, row)
		size += len(row.Item) + len(row.Reason) + 64
		if size < reportPage {
			continue
		}

		if err := stream.Send(page); err != nil {
			return err
		}
		page = &droverv1.ReportResponse{}
		size = 0
	}

	page.Missing = r.Missing()
	page.Notes = r.Notes()
	return stream.Send(page)
}

func (l *leader) readReport(_ context.Context, id uint64) (*report.Report, error) {
	var migration *statev1.Migration
	l.machine.View(func(s *statev1.State) {
		if id == 0 {
			id = newestToReport(s)
		}
		if found := machine.Find(s, id); found != nil {
			migration = proto.CloneOf(found)
		}
	})

	switch {
	case migration != nil:
		return report.Read(migration, l.journal.Plan), nil
	case id == 0:
		return nil, problem.Impossible("no migration has been submitted")
	case id <= l.lastID():
		return nil, problem.Impossible("migration %d is no longer kept", id)
	}
	return nil, problem.NotFound("there is no migration %d", id)
}

func (l *leader) lastID() (id uint64) {
	l.machine.View(func(s *statev1.State) { id = s.LastId })
	return id
}

// newestToReport passes over the migrations that have nothing to tell, unless all are such.
func newestToReport(s *statev1.State) uint64 {
	for _, m := range slices.Backward(s.Migrations) {
		if m.ItemsTotal > 0 || m.ProblemCount > 0 {
			return m.Id
		}
	}
	return s.LastId
}
