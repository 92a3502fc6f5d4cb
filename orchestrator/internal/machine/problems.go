package machine

import (
	"strings"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// problemKey is the item, or the reason where a problem is about a whole disk or job.
func problemKey(p *droverv1.Problem) string {
	if len(p.Item) == 0 {
		return "/" + p.Reason
	}
	return string(p.Item)
}

func (m *Machine) listedIn(head *statev1.Migration) map[string]int {
	if m.listed[head.Id] == nil {
		listed := map[string]int{}
		for i, p := range head.Problems {
			listed[problemKey(p)] = i
		}
		m.listed[head.Id] = listed
	}
	return m.listed[head.Id]
}

// addProblem keeps the first reason for each item.
func (m *Machine) addProblem(head *statev1.Migration, problem *droverv1.Problem) {
	listed := m.listedIn(head)
	if _, known := listed[problemKey(problem)]; known {
		return
	}

	head.ProblemCount++
	problem.Skipped = problem.Skipped && head.SkipsBusy
	if problem.Skipped {
		head.SkippedCount++
	}

	if len(head.Problems) < maxProblems {
		listed[problemKey(problem)] = len(head.Problems)
		head.Problems = append(head.Problems, problem)
	}
}

// addRemark adds to an item's reason, once, or lists the item if it has none.
func (m *Machine) addRemark(head *statev1.Migration, remark *droverv1.Problem) {
	i, known := m.listedIn(head)[problemKey(remark)]
	if !known {
		m.addProblem(head, remark)
		return
	}

	// Readers share the problems, so this replaces one and changes none.
	old := head.Problems[i]
	if strings.Contains(old.Reason, remark.Reason) {
		return
	}
	head.Problems[i] = &droverv1.Problem{Item: old.Item, Reason: old.Reason + "; " + remark.Reason, Disk: old.Disk, Size: old.Size}

	// A remark tells of a copy that is left over, which is a failure.
	if old.Skipped {
		head.SkippedCount--
	}
}
