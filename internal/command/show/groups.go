package show

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"github.com/drover/drover/api/droverv1"
)

// ProblemGroup is the problems that have one cause.
type ProblemGroup struct {
	Problems []*droverv1.Problem
	// Advice says what to do about them.
	Advice string
}

// GroupProblems keeps the groups in the order of their first problems.
func GroupProblems(problems []*droverv1.Problem) (groups []ProblemGroup) {
	type cause struct {
		words   string
		hasItem bool
	}

	numbers := map[cause]int{}
	wordsOf := map[string]string{} // most problems share their very reason with many others
	for _, problem := range problems {
		reason := withoutOwnName(problem)
		if _, seen := wordsOf[reason]; !seen {
			wordsOf[reason] = withoutParticulars(reason)
		}

		key := cause{words: wordsOf[reason], hasItem: len(problem.Item) > 0}
		number, known := numbers[key]
		if !known {
			number = len(groups)
			numbers[key] = number
			groups = append(groups, ProblemGroup{Advice: adviceFor(reason)})
		}
		groups[number].Problems = append(groups[number].Problems, problem)
	}
	return groups
}

// withoutOwnName is for a reason that repeats its item's path, whose words would pass for part of the cause.
func withoutOwnName(problem *droverv1.Problem) string {
	if !bytes.ContainsRune(problem.Item, ' ') {
		return problem.Reason
	}
	return strings.ReplaceAll(problem.Reason, string(problem.Item), "/")
}

var (
	// fileNames are the parts of a reason that name another file, and may hold spaces.
	fileNames = regexp.MustCompile(`"(\\.|[^"\\])*"|hard-linked to .*, which|hard-linked names .* are sent`)
	// beforeADisk are the words that the name of a disk or host follows.
	beforeADisk = []string{"on", "(on", "from", "(from", "to", "and", "disk", "disks", "host", "copied:"}
)

// withoutParticulars drops what differs between items with one cause: numbers, paths and the names of disks.
func withoutParticulars(reason string) string {
	if strings.Contains(reason, `"`) || strings.Contains(reason, "hard-linked") {
		reason = fileNames.ReplaceAllString(reason, "")
	}

	var kept strings.Builder
	previous := ""
	for word := range strings.FieldsSeq(reason) {
		if !slices.Contains(beforeADisk, previous) && !strings.ContainsAny(word, "/0123456789") {
			kept.WriteString(word)
			kept.WriteByte(' ')
		}
		previous = word
	}
	return kept.String()
}
