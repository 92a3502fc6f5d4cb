package cli

import (
	"strings"
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
)

func TestTheBarGivesWayToAWaitAndNeverWraps(t *testing.T) {
	var terminal strings.Builder
	line := &statusLine{out: &terminal, width: func() int { return 57 }}
	d := &display{line: line, lines: show.Printer{W: line}}

	m := &droverv1.Migration{State: "running", ItemsMoved: 1, ItemsTotal: 2, Busiest: "倉庫倉庫倉庫"}
	d.update(m)
	m.Waiting = []*droverv1.Wait{{Reason: "disk b is away"}}
	d.update(m)
	line.clear()

	const bar = eraseLine + "[=========---------] 50%, 1 of 2 items, bottleneck 倉庫" + eraseLine
	if got, want := terminal.String(), bar+"Waiting: disk b is away\n"+bar; got != want {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}
