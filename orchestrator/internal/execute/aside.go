package execute

import (
	"context"
	"fmt"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/problem"
)

// setAside takes stale copies out of sight, and adds what became of each to its item's reason.
// It makes one attempt: a copy that stays is listed, and harms nothing.
func setAside(ctx context.Context, agents Agents, journal Journal, pass int, disk string, claims []*linkv1.Claim) error {
	for page := range slices.Chunk(claims, deletionSize) {
		response, err := agents.SetAside(ctx, disk, agents.NewJob(), &linkv1.ClaimsRequest{Claims: page})

		var remarks []*droverv1.Problem
		for i, claim := range page {
			remark := asideRemark(disk, claim.Kind, response.GetFaults()[uint32(i)], err)
			remarks = append(remarks, problem.WithEach(claim.Names, remark)...)
		}

		if err := journal.CommitRemarks(pass, remarks); err != nil {
			return err
		}
	}
	return nil
}

func asideRemark(disk string, kind linkv1.Kind, fault *linkv1.Fault, err error) string {
	if err != nil {
		return fmt.Sprintf("its copy on %s may not have been set aside: %s", disk, link.Message(err))
	}
	if fault != nil {
		return fmt.Sprintf("its copy on %s was not set aside: %s", disk, fault.Reason)
	}
	if kind == linkv1.Kind_KIND_DIRECTORY {
		return fmt.Sprintf("its copy on %s was removed, unless that has entries by now", disk)
	}
	return fmt.Sprintf("an older copy is on %s, in .drover/aside", disk)
}
