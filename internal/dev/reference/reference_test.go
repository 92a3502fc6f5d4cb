package main

import (
	"os"
	"testing"
)

func TestTheCommittedReferenceIsCurrent(t *testing.T) {
	committed, err := os.ReadFile("../../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	if string(committed) != reference() {
		t.Errorf("%s differs from the commands' help; run `make docs`", path)
	}
}

func TestProseStaysText(t *testing.T) {
	got := prose("give --to, or `a --b *`, or '/mnt/*' [x] <y> | $XDG_STATE_HOME/drover")
	want := "give `--to`, or `a --b *`, or '/mnt/\\*' \\[x] \\<y> \\| `$XDG_STATE_HOME/drover`"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
