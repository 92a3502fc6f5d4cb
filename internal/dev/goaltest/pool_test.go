package goaltest

import (
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/drover/drover/internal/dev/sitetest"
)

func TestMain(m *testing.M) { sitetest.Main(m) }

var check = sitetest.Check

const (
	mib = 1 << 20
	day = 24 * time.Hour
)

// pool is the disks d1, d2 and d3, each capped at 10 MiB so that its fill is that of its files.
type pool struct {
	*sitetest.Site
	t     *testing.T
	table string
}

func newPool(t *testing.T) *pool {
	t.Parallel()

	p := &pool{Site: sitetest.New(t), t: t}
	p.Disks = sitetest.NewDisks(t, p.Root, "d1", "d2", "d3")
	p.table = filepath.Join(p.Dir, "disks.csv")
	check(t, os.WriteFile(p.table, []byte("disk,path,capacity\nd1,disks/d1,10MiB\nd2,disks/d2,10MiB\nd3,disks/d3,10MiB\n"), 0o644))
	p.Where = []string{"--disks", p.table, "--state", filepath.Join(p.Dir, "state")}
	return p
}

func (p *pool) path(disk, item string) string { return filepath.Join(p.Root, disk, item) }

// writeAged makes a file of 1 MiB on d1 for each age, in days.
func (p *pool) writeAged(folder string, ages ...int) {
	for _, age := range ages {
		item := fmt.Sprint(folder, "/", age)
		p.Write("d1", mib, item)

		at := time.Now().Add(-time.Duration(age) * day)
		check(p.t, os.Chtimes(p.path("d1", item), at, at))
	}
}

func (p *pool) holdOpen(disk, item string) {
	file, err := os.OpenFile(p.path(disk, item), os.O_WRONLY, 0)
	check(p.t, err)
	p.t.Cleanup(func() { check(p.t, file.Close()) })
}

// expect runs a command, whose words have no spaces. Its output must hold each of the texts.
func (p *pool) expect(status int, command string, texts ...string) string {
	p.t.Helper()
	result := sitetest.Try(p.t, p.Command(strings.Fields(command)...))

	said := result.Out + result.Err
	if result.Status != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(said, text) }) {
		p.t.Fatalf("%s: exit status %d, want %d and %q:\n%s", command, result.Status, status, texts, said)
	}
	return result.Out
}

// onD2 is the home of each item for [sitetest.Disks.Verify]: d2 for these, and d1 for the rest.
func onD2(items ...string) func(string) string {
	return func(item string) string {
		if slices.Contains(items, item) {
			return "d2"
		}
		return "d1"
	}
}

// expectReport compares a report's rows, without their reasons, in any order.
func (p *pool) expectReport(id string, want ...string) {
	p.t.Helper()
	records, err := csv.NewReader(strings.NewReader(p.expect(0, "report "+id, "item,from,to,size,outcome,reason\n"))).ReadAll()
	check(p.t, err)

	var got []string
	for _, record := range records[1:] {
		got = append(got, strings.Join(record[:5], ","))
		if record[4] == "stayed" && record[5] == "" {
			p.t.Errorf("%q has no reason", record)
		}
	}

	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		p.t.Errorf("the report is %q, want %q", got, want)
	}
}
