package orchestrator

import (
	"context"
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/draft"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Plan shows what a goal would do, and changes nothing.
func (c control) Plan(ctx context.Context, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	return leading(ctx, c, request, (*leader).plan)
}

func (l *leader) plan(ctx context.Context, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	asked, err := l.receive(ctx, request.Goal, request.Options)
	if err != nil {
		return nil, err
	}

	// A client takes this answer as word that its submission will be understood, whichever server leads by then.
	if request.Urgent && l.machine.Format() < machine.Format {
		if err := l.node.checkServers(ctx); err != nil {
			return nil, problem.Impossible("%v", err)
		}
	}
	if asked.twin != 0 && request.FindUnfinished {
		return &droverv1.PlanResponse{Unfinished: l.describe(asked.twin, 0), Protocol: link.Protocol}, nil
	}

	valid, err := l.validate(request.Goal)
	if err != nil {
		return nil, err
	}
	d, err := l.draft(ctx, asked, valid, request.ListTarget)
	if err != nil {
		return nil, err
	}

	response := l.describeDraft(d, request.ListTransfers)
	preview.AddEstimate(response, d.Disks, d.Plan.Plan, request.Options)
	if !request.Urgent {
		for _, id := range asked.ahead {
			response.Ahead = append(response.Ahead, l.describe(id, 0))
		}
	}

	if request.FindUnfinished && len(asked.ahead) == 0 {
		d.Target = nil // it is large, and a migration has no use for it
		l.keepPreview(asked, d)
	}
	return response, nil
}

func (l *leader) describeDraft(d *draft.Draft, listTransfers bool) *droverv1.PlanResponse {
	response := preview.Describe(d.Disks, d.Plan.Plan, listTransfers)
	response.Protocol = link.Protocol
	response.Target = d.Target
	response.Warnings = d.Warnings
	response.Findings = d.Findings
	response.Problems = append(response.Problems, d.Problems...)

	for _, waiting := range d.Notes.Deferred {
		reason := "it has to wait: " + l.fleet.DescribeOffline(waiting.Disk)
		response.Problems = append(response.Problems, problem.With(string(waiting.Item), reason))
	}
	return response
}

// keptPreview spares the Submit that follows a preview a second scan.
type keptPreview struct {
	draft   *draft.Draft
	key     previewKey
	expires time.Time
}

// previewLife is how long a person may take to confirm a preview. An old scan loses no data, as each file is checked again when it moves.
// On a cluster, a later submission may come from someone who has not seen the preview.
func (l *leader) previewLife() time.Duration {
	if l.node.consensus.Alone() {
		return 7 * 24 * time.Hour
	}
	return time.Hour
}

// previewKey is equal for the same request, while no migration has come since and no disk has changed.
type previewKey struct {
	goal, options, disks string
	lastID               uint64
}

func (r *goalRequest) previewKey() previewKey {
	return previewKey{goal: string(r.fingerprint), options: string(hashOf(r.options)), disks: r.disks, lastID: r.lastID}
}

func (l *leader) hashOfDisks() string {
	online := slices.DeleteFunc(l.fleet.Records(), func(record *statev1.Disk) bool { return !l.fleet.Online(record.Name) })
	return string(hashOf(&statev1.Register{Disks: online}))
}

func (l *leader) keepPreview(asked *goalRequest, d *draft.Draft) {
	l.preview.Store(&keptPreview{draft: d, key: asked.previewKey(), expires: time.Now().Add(l.previewLife())})

	// The timer must not hold the draft, so that one which is replaced or used is freed at once.
	time.AfterFunc(l.previewLife(), func() {
		kept := l.preview.Load()
		if kept != nil && !time.Now().Before(kept.expires) {
			l.preview.CompareAndSwap(kept, nil)
		}
	})
}

// takePreview returns nil unless the kept preview answers this request.
func (l *leader) takePreview(asked *goalRequest) *draft.Draft {
	kept := l.preview.Swap(nil)
	if kept == nil || kept.key != asked.previewKey() || time.Now().After(kept.expires) {
		return nil
	}
	return kept.draft
}
