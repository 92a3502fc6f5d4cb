package table

import (
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func checkRoundTrip(t *testing.T, rows ...Placement) {
	t.Helper()
	var out strings.Builder
	w := NewLayoutWriter(&out, true)
	for _, p := range rows {
		if err := w.Write(p); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	got, warnings, err := placements(from(out.String()))
	if err != nil || warnings != "" || !slices.Equal(got, rows) || !utf8.ValidString(out.String()) {
		t.Fatalf("wrote %+v as %q, read %+v, %q, %v", rows, out.String(), got, warnings, err)
	}
}

func TestAnyNameSurvives(t *testing.T) {
	pieces := []string{"a", "item", " ", ",", ";", "\"", "\t", "\r", "\n", "#", "é", "\xe9", "\x1a", byteOrderMark, "\u00a0", "\uFFFD", "b/c", "=", "[{", "- "}
	rng := rand.New(rand.NewPCG(1, 1))
	rows := []Placement{{Item: ".", Disk: "d"}}
	for i := range 20_000 {
		p := Placement{Disk: []string{"disk", `a,"b"`, "#1"}[i%3], Size: int64(i%4 - 1)}
		for range 1 + rng.IntN(4) {
			p.Item += pieces[rng.IntN(len(pieces))]
		}
		rows = append(rows, p)
	}
	for some := range slices.Chunk(rows, 100) {
		checkRoundTrip(t, some...)
	}
}

func TestBase64OnlyWhereNeeded(t *testing.T) {
	var out strings.Builder
	w := NewLayoutWriter(&out, false)
	for _, item := range []string{"café, 1", "a\nb"} {
		if err := w.Write(Placement{Item: item, Disk: "d", Size: 5}); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Flush(); err != nil || out.String() != "item,disk,item_base64\n\"café, 1\",d,\na\uFFFDb,d,YQpi\n" {
		t.Errorf("got %q, %v", out.String(), err)
	}
}

func TestWriterRefusesWhatWouldNotReadBack(t *testing.T) {
	for _, p := range []Placement{{Item: "a//b", Disk: "d"}, {Item: "/a", Disk: "d"}, {Item: "a", Disk: " d"}, {Item: strings.Repeat("a", 1<<20), Disk: "d"}} {
		if NewLayoutWriter(io.Discard, true).Write(p) == nil {
			t.Errorf("wrote item %s on disk %q", quote(p.Item), p.Disk)
		}
	}
}

func TestAnItemIsNoFormula(t *testing.T) {
	var out strings.Builder
	w := NewLayoutWriter(&out, false)
	if err := errors.Join(w.Write(Placement{Item: "=1+1", Disk: "d"}), w.Flush()); err != nil {
		t.Fatal(err)
	}

	rows, _, err := placements(Source{Path: "-", Stdin: strings.NewReader(out.String())})
	if err != nil || rows[0].Item != "=1+1" || !strings.Contains(out.String(), "\n./=1+1,") {
		t.Errorf("%q reads back as %v: %v", out.String(), rows, err)
	}
}
