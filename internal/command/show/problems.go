package show

import (
	"github.com/dustin/go-humanize"

	"github.com/drover/drover/api/droverv1"
)

const (
	// A list of up to shortList problems is printed whole. A longer one has a few examples of each reason.
	shortList   = 20
	maxExamples = 3
	// With more than manyReasons reasons, each gets one example.
	manyReasons = 8
)

// Problems lists what stays where it is.
func (p *Printer) Problems(problems []*droverv1.Problem, total int64) {
	p.Linef("%s:", Count(total, "problem"))
	p.listProblems(problems, total, "--json lists them all")
}

// listProblems prints the problems by reason. If it leaves some out, it ends with whereAll.
func (p *Printer) listProblems(problems []*droverv1.Problem, total int64, whereAll string) {
	groups := GroupProblems(problems)

	var printed int64
	for _, group := range groups[:min(len(groups), MaxProblems)] {
		examples := group.Problems
		if len(problems) > shortList {
			examples = examples[:min(len(examples), examplesOf(group, len(groups)))]
		}

		for _, problem := range examples {
			p.Linef("  %s", about(problem.Item, problem.Reason))
		}
		if more := len(group.Problems) - len(examples); more > 0 {
			p.Linef("    ... and %s more for the same reason, %s in all", humanize.Comma(int64(more)), humanize.Comma(int64(len(group.Problems))))
		}
		p.Linef("    What to do: %s", group.Advice)
		printed += int64(len(examples))
	}

	if printed < total {
		p.Linef("  That is %d of %s; %s.", printed, humanize.Comma(total), whereAll)
	}
}

func examplesOf(group ProblemGroup, groups int) int {
	switch {
	case len(group.Problems[0].Item) == 0:
		return shortList // each is about a whole disk or job
	case groups > manyReasons:
		return 1
	}
	return maxExamples
}

func about(item []byte, reason string) string {
	if len(item) == 0 {
		return Text(reason)
	}
	return Name(string(item)) + ": " + Text(reason)
}
