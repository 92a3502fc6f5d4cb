package execute

import (
	"context"
	"time"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// examinePage bounds the items in one order.
const examinePage = 4096

// sighting is a disk's word on one item.
type sighting struct {
	// answered is false if the disk could not say.
	answered bool
	// proof is the version that it holds, or nil.
	proof *linkv1.Proof
}

func (s sighting) isThere() bool { return s.proof != nil }
func (s sighting) isGone() bool  { return s.answered && s.proof == nil }

// examiner asks disks what they hold. It does not wait for one that is offline.
type examiner struct {
	agents   Agents
	disks    Disks
	retrier  wait.Retrier
	patience time.Duration
}

// examine calls found for each of count items, whose names it gets a page at a time.
func (e examiner) examine(ctx context.Context, disk string, count int, namesOf func(int) [][]byte, found func(int, sighting)) {
	reachable := true
	for start := 0; start < count; start += examinePage {
		claims := make([]*linkv1.Claim, min(examinePage, count-start))
		for i := range claims {
			claims[i] = &linkv1.Claim{Names: namesOf(start + i)}
		}

		var response *linkv1.ClaimsResponse
		if reachable {
			response, reachable = e.ask(ctx, disk, claims)
		}

		for i := range claims {
			fault := response.GetFaults()[uint32(i)]
			switch {
			case !reachable:
				found(start+i, sighting{})
			case fault != nil:
				found(start+i, sighting{answered: fault.Code == linkv1.Fault_CODE_GONE})
			default:
				found(start+i, sighting{answered: true, proof: response.Proofs[i]})
			}
		}
	}
}

func (e examiner) ask(ctx context.Context, disk string, claims []*linkv1.Claim) (response *linkv1.ClaimsResponse, answered bool) {
	job := e.agents.NewJob()
	err := e.retrier.Retry(ctx, e.patience, func(*wait.Tries) (err error) {
		if !e.disks.Online(disk) {
			return nil
		}
		response, err = e.agents.Examine(ctx, disk, job, &linkv1.ClaimsRequest{Claims: claims})
		return err
	})
	return response, err == nil && len(response.GetProofs()) == len(claims)
}
