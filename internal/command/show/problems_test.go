package show

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/api/droverv1"
)

func TestACommonReasonHidesNoRareOne(t *testing.T) {
	var problems []*droverv1.Problem
	for i := range 500 {
		problems = append(problems, &droverv1.Problem{Item: fmt.Append(nil, i), Reason: fmt.Sprintf("it is open (from a to d%d)", i)})
	}
	problems = append(problems, &droverv1.Problem{Item: []byte("app.sock"), Reason: "it is a socket"})

	var out strings.Builder
	printer := Printer{W: &out}
	printer.Problems(problems, 501)

	text := out.String()
	if !strings.Contains(text, "app.sock") || !strings.Contains(text, "497 more") || strings.Count(text, "\n") > 10 {
		t.Errorf("it printed:\n%s", text)
	}
}

func TestOneCauseMakesOneGroup(t *testing.T) {
	causes := map[string][][2]string{
		"Compare the two copies": {
			{"a", "the copies on old and new differ in size or kind"},
			{"b", "the copies on d1 and cache differ in size or kind"},
		},
		"Run Drover as root": {
			{"my films/no room.mkv", "open /mnt/a/my films/no room.mkv: permission denied"},
			{"x", "open /mnt/b/x: permission denied"},
		},
		"Rename or remove what stands in the way": {
			{"c/d", `"chattr" is a file or symlink, not a directory`},
			{"e/f", `"two words" is a file or symlink, not a directory`},
		},
		"Remove the cause that the reason names": {{"g", "a newer server's words"}},
	}

	var problems []*droverv1.Problem
	for _, examples := range causes {
		for _, example := range examples {
			problems = append(problems, &droverv1.Problem{Item: []byte(example[0]), Reason: example[1]})
		}
	}

	groups := GroupProblems(problems)
	if len(groups) != len(causes) {
		t.Fatalf("got %d groups, want %d: %v", len(groups), len(causes), groups)
	}
	for advice, examples := range causes {
		i := slices.IndexFunc(groups, func(g ProblemGroup) bool { return strings.HasPrefix(g.Advice, advice) })
		if i < 0 || len(groups[i].Problems) != len(examples) {
			t.Errorf("%q did not become one group with the advice %q", examples, advice)
		}
	}
}

func TestTheSummaryAndTheStatusSayWhereTheRestIs(t *testing.T) {
	m := &droverv1.Migration{Id: 7, State: "incomplete", ProblemCount: 100}
	for i := range m.ProblemCount {
		m.Problems = append(m.Problems, &droverv1.Problem{Item: fmt.Append(nil, i), Reason: "it is still being written"})
	}

	for _, describe := range []func(*Printer, *droverv1.Migration){(*Printer).Outcome, (*Printer).Migration} {
		var out strings.Builder
		describe(&Printer{W: &out}, m)

		for _, want := range []string{"100 in all", "What to do: Stop the program", "droverctl report 7"} {
			if !strings.Contains(out.String(), want) {
				t.Errorf("no %q in:\n%s", want, out.String())
			}
		}
	}
}
