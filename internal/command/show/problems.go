package show

import (
	"regexp"

	"github.com/drover/drover/api/droverv1"
)

const (
	// A list of up to shortList problems is printed whole. A longer one has a few examples of each reason.
	shortList   = 20
	maxExamples = 3
)

// Problems lists what stays where it is.
func (p *Printer) Problems(problems []*droverv1.Problem, total int64) {
	p.Linef("%s:", Count(total, "problem"))
	p.listProblems(problems, total)
}

func (p *Printer) listProblems(problems []*droverv1.Problem, total int64) {
	var printed int64
	for _, group := range byReason(problems) {
		if printed >= MaxProblems {
			break
		}

		examples := group
		if len(problems) > shortList {
			examples = group[:min(len(group), maxExamples)]
		}
		for _, problem := range examples {
			p.Linef("  %s", about(problem.Item, problem.Reason))
		}
		if more := len(group) - len(examples); more > 0 {
			p.Linef("    ... and %d more for the same reason", more)
		}
		printed += int64(len(examples))
	}

	if printed < total {
		p.Linef("  That is %d of %d; --json lists them all.", printed, total)
	}
}

// particulars are the parts of a reason that differ between items with one cause: numbers, paths and the disks of a transfer.
var particulars = regexp.MustCompile(`\d+|\S*/\S*|\(from .* to .*\)`)

// byReason keeps the groups in the order of their first problems.
func byReason(problems []*droverv1.Problem) (groups [][]*droverv1.Problem) {
	numbers := map[string]int{}
	for _, problem := range problems {
		// One that is about a whole disk or job is always printed.
		reason := problem.Reason
		if len(problem.Item) > 0 {
			reason = particulars.ReplaceAllString(reason, "")
		}

		if _, known := numbers[reason]; !known {
			numbers[reason] = len(groups)
			groups = append(groups, nil)
		}
		groups[numbers[reason]] = append(groups[numbers[reason]], problem)
	}
	return groups
}

func about(item []byte, reason string) string {
	if len(item) == 0 {
		return Text(reason)
	}
	return Name(string(item)) + ": " + Text(reason)
}
