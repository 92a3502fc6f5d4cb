package report

import (
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// planOf moves the items from disk a to b or c.
func planOf(to int32, items ...string) *plans.Plan {
	route := &planner.Route{Holders: []int32{0}, Target: []int32{to}, Hops: []planner.Hop{{From: 0, To: to}}}
	plan := &plans.Plan{Plan: &planner.Plan{}, DiskNames: []string{"a", "b", "c"}}
	for _, item := range items {
		plan.Moves = append(plan.Moves, planner.Move{Names: []string{item}, Route: route})
	}
	return plan
}

func read(m *statev1.Migration, passes ...*plans.Plan) *Report {
	for i, record := range m.Plans {
		record.PlanBlob = strconv.Itoa(i)
	}
	return Read(m, func(blob string) (*plans.Plan, error) {
		i, err := strconv.Atoi(blob)
		return passes[i], err
	})
}

func wantRows(t *testing.T, r *Report, want ...string) {
	t.Helper()

	var got []string
	for row := range r.Rows {
		got = append(got, fmt.Sprintf("%s %s>%s %s", row.Item, row.From, row.To, row.Outcome))
	}
	if !slices.Equal(got, want) {
		t.Errorf("the rows are %q, want %q", got, want)
	}
}

func TestAnItemHasOneRowOverSeveralPasses(t *testing.T) {
	m := &statev1.Migration{
		Outcome:      statev1.Migration_OUTCOME_INCOMPLETE,
		ProblemCount: 1,
		Problems:     []*droverv1.Problem{{Item: []byte("failed"), Reason: "why"}},
		Plans: []*statev1.Planned{
			{Settled: []byte{0b00011}, Failed: []byte{0b00010}},
			{Settled: []byte{0b11}, Failed: []byte{0}, Found: []byte{0b00100}},
		},
	}

	r := read(m, planOf(1, "early", "failed", "found", "rerouted", "dropped"), planOf(2, "rerouted", "late"))
	wantRows(t, r, "early a>b moved", "failed a> stayed", "found a>b moved", "rerouted a>c moved", "dropped a> stayed", "late a>c moved")
}

func TestTheFirstReleasesMigrationsAreNotGuessedAt(t *testing.T) {
	for outcome, want := range map[statev1.Migration_Outcome]string{
		statev1.Migration_OUTCOME_DONE:      "x a>b moved",
		statev1.Migration_OUTCOME_CANCELLED: "x a> unknown",
	} {
		wantRows(t, read(&statev1.Migration{Outcome: outcome, Plans: []*statev1.Planned{{}}}, planOf(1, "x")), want)
	}
}

func BenchmarkAMillionRows(b *testing.B) {
	items := make([]string, 1e6)
	for i := range items {
		items[i] = fmt.Sprint("data/file-", i)
	}
	record := &statev1.Planned{Settled: slices.Repeat([]byte{0xff}, len(items)/8)}
	r := read(&statev1.Migration{Outcome: statev1.Migration_OUTCOME_DONE, Plans: []*statev1.Planned{record}}, planOf(1, items...))

	for b.Loop() {
		rows := 0
		for range r.Rows {
			rows++
		}
		if rows != len(items) {
			b.Fatal(rows)
		}
	}
}
