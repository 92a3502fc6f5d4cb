package table

import (
	"strings"
	"testing"

	"github.com/drover/drover/planner"
)

func TestParseAge(t *testing.T) {
	for text, want := range map[string]int64{"10d": 864_000, "1h30m": 5400, "1.5 days": 129_600, "0s": 0, "2w": 1_209_600} {
		if got, err := ParseAge(text); got != want || err != nil {
			t.Errorf("%q is %d, want %d: %v", text, got, want, err)
		}
	}

	for _, text := range []string{"", "10", "d", "-1d", "3M", "5ms", "1d2", "1mo", "99999y"} {
		if got, err := ParseAge(text); err == nil {
			t.Errorf("%q is taken as %d", text, got)
		}
	}
}

func readMtime(cell string) (mtime int64, err error) {
	source := Source{Path: "-", Stdin: strings.NewReader("item,disk,mtime\nx,d," + cell + "\n")}
	err = TimedLayout(source, func(row Placement) error {
		mtime = row.Times.Mtime
		return nil
	})
	return mtime, err
}

func TestTimeColumns(t *testing.T) {
	const want = 1769846400
	for _, cell := range []string{FormatTime(want), "1769846400", "1769846400.25", "2026-01-31 09:00:00.123 +0100", "2026/01/31 08:00:00 UTC"} {
		if got, err := readMtime(cell); got != want || err != nil {
			t.Errorf("%q is %d: %v", cell, got, err)
		}
	}
	if got, err := readMtime(""); got != planner.NoTime || err != nil {
		t.Errorf("an empty cell is %d: %v", got, err)
	}

	// Each could be more than one day.
	for _, cell := range []string{"01/02/2026", "20260131", "46053", "1769846400000"} {
		if _, err := readMtime(cell); err == nil || !strings.Contains(err.Error(), ":2: mtime") {
			t.Errorf("%q gives %v", cell, err)
		}
	}
}

func TestOtherGoalsIgnoreTimeColumns(t *testing.T) {
	rows, _, err := placements(Source{Path: "-", Stdin: strings.NewReader("item,disk,mtime\nx,d,last week\n")})
	if len(rows) != 1 || err != nil {
		t.Errorf("rows %v: %v", rows, err)
	}
}
