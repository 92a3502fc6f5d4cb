package execute

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
	"github.com/drover/drover/planner"
)

// DiskPair is a disk that is only read, and one that should hold the same.
type DiskPair struct{ Source, Other string }

// Compare reads both copies of each item, and lists those that differ or cannot be read. It deletes nothing.
func (e *Executor) Compare(ctx context.Context, items map[DiskPair][]planner.Copy) error {
	pass := e.History.LastPass().Number

	total := 0
	for _, copies := range items {
		total += len(copies)
	}
	phase := progress.Begin(ctx, progress.Comparing, total)
	defer phase.End()

	for pair, copies := range items {
		for page := range slices.Chunk(copies, deletionSize) {
			problems, differing := e.comparePage(ctx, pair, page)
			if ctx.Err() != nil {
				return ctx.Err()
			}
			for _, c := range page {
				phase.Add(1, c.Size)
			}

			if err := e.distrust(pass, differing); err != nil {
				return err
			}
			if err := e.Journal.CommitProblems(pass, problems); err != nil {
				return err
			}
		}
	}
	return nil
}

// distrust keeps --trust-replicas from covering these items in any later migration.
func (e *Executor) distrust(pass int, items [][]byte) error {
	if len(items) == 0 {
		return nil
	}
	return e.Journal.CommitProgress(&statev1.Progress{Pass: uint32(pass), Differing: items})
}

func (e *Executor) comparePage(ctx context.Context, pair DiskPair, copies []planner.Copy) (problems []*droverv1.Problem, differing [][]byte) {
	claims := make([]*linkv1.Claim, len(copies))
	for i, c := range copies {
		claims[i] = &linkv1.Claim{Names: [][]byte{[]byte(c.Item)}, Kind: linkv1.Kind(c.Kind)}
	}

	source := e.read(ctx, pair.Source, &linkv1.ClaimsRequest{Claims: claims, Hash: true, OnlyCompare: true})
	other := e.read(ctx, pair.Other, &linkv1.ClaimsRequest{Claims: claims, Hash: true})

	for i, c := range copies {
		var reason string
		switch {
		case source[i].trouble != "":
			reason = fmt.Sprintf("it could not be compared with its copy on %s: %s", pair.Other, source[i].trouble)
		case other[i].trouble != "":
			reason = "its copy could not be compared with it: " + other[i].trouble
		case !bytes.Equal(source[i].digest, other[i].digest):
			reason = fmt.Sprintf("it was not copied: %s holds something different under this name", pair.Other)
			differing = append(differing, []byte(c.Item))
		default:
			continue
		}

		listed := problem.With(c.Item, reason)
		listed.Disk = pair.Source
		listed.Size = new(c.Size)
		listed.Skipped = source[i].inUse
		problems = append(problems, listed)
	}
	return problems, differing
}

// reading is a copy's digest, or why there is none.
type reading struct {
	digest  []byte
	trouble string
	inUse   bool
}

// read returns a reading for each of the request's claims.
func (e *Executor) read(ctx context.Context, disk string, request *linkv1.ClaimsRequest) []reading {
	job := e.Agents.NewJob()
	var response *linkv1.ClaimsResponse
	err := e.Retrier.Retry(ctx, e.Settings.Patience, func(*wait.Tries) (err error) {
		response, err = e.Agents.Prove(ctx, disk, job, request)
		if err == nil && len(response.Proofs) != len(request.Claims) {
			return problem.Fault("the agent's answer is garbled")
		}
		return err
	})
	if err != nil {
		return slices.Repeat([]reading{{trouble: link.Message(err)}}, len(request.Claims))
	}

	readings := make([]reading, len(request.Claims))
	for i := range readings {
		readings[i].digest = response.Proofs[i].GetDigest()
		if fault := response.Faults[uint32(i)]; fault != nil {
			readings[i].trouble = fmt.Sprintf("%s (on %s)", fault.Reason, disk)
			readings[i].inUse = meansInUse(fault)
		}
	}
	return readings
}
