package cli

import (
	"testing"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/internal/command/embedded"
)

func TestAResumeTakesNoDisksFromTheRunOfAnotherStateFolder(t *testing.T) {
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	home, err := embedded.FindHome()
	if err != nil {
		t.Fatal(err)
	}
	if err := home.NoteLatest(t.TempDir(), []agent.Disk{{Name: "a"}}); err != nil {
		t.Fatal(err)
	}

	run := runToResume(t.TempDir())

	if len(run.Disks) > 0 {
		t.Errorf("it would resume on %q alone", run.Disks)
	}
}
