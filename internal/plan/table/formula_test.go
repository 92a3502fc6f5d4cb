package table

import (
	"encoding/csv"
	"slices"
	"strings"
	"testing"
)

var awkwardNames = []string{"=1+1", "+a", "-1", "@sum", "＝wide", "'=quoted", "''-twice", "'plain", "' blank", "a;=1", "# 1", `say "a,b"`}

// checkNoFormulas splits as a spreadsheet does that takes semicolons for separators too.
func checkNoFormulas(t *testing.T, text string) {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(strings.ReplaceAll(text, ";", ","))).ReadAll()
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}

	for _, cell := range slices.Concat(rows...) {
		if LooksLikeFormula(cell) {
			t.Errorf("%q is a formula", cell)
		}
	}
}

func TestGuardedNamesReadBack(t *testing.T) {
	var text strings.Builder
	out := NewWriter(&text)
	rows := [][]string{{"from", "to"}}
	for _, name := range awkwardNames {
		rows = append(rows, []string{GuardText(name), "hub"})
	}
	for _, row := range rows {
		if err := out.Write(row...); err != nil {
			t.Fatal(err)
		}
	}
	if err := out.Flush(); err != nil {
		t.Fatal(err)
	}
	checkNoFormulas(t, text.String())

	var got []string
	err := Pairs(from(text.String()), func(name, _ string, _ int) error {
		got = append(got, name)
		return nil
	})
	if err != nil || !slices.Equal(got, awkwardNames) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestALayoutGuardsItsDisksToo(t *testing.T) {
	var text strings.Builder
	out := NewLayoutWriter(&text, false)
	for _, name := range awkwardNames {
		if err := out.Write(Placement{Item: name, Disk: name}); err != nil {
			t.Fatal(err)
		}
	}
	if err := out.Flush(); err != nil {
		t.Fatal(err)
	}
	checkNoFormulas(t, text.String())

	var items, disks []string
	err := Layout(from(text.String()), func(row Placement) error {
		items = append(items, row.Item)
		disks = append(disks, row.Disk)
		return nil
	})
	if err != nil || !slices.Equal(items, awkwardNames) || !slices.Equal(disks, awkwardNames) {
		t.Errorf("got %q on %q, %v", items, disks, err)
	}
}

func TestJSONNamesKeepTheirApostrophe(t *testing.T) {
	disks, err := Disks(from(`[{"disk":"'=a"}]`))
	if err != nil || disks[0].Name != "'=a" {
		t.Errorf("got %+v, %v", disks, err)
	}
}
