package e2e

import (
	"os"
	"path/filepath"
	"testing"
)

func TestOneMoreDiskDoesNotForgetUnfinishedMoves(t *testing.T) {
	s := embeddedSite(t, 2, "", "a", "b", "c")
	t.Setenv("XDG_STATE_HOME", s.path("xdg"))
	s.write("disks/a/file", []byte("early"))
	s.flags = []string{"--yes", "--disk", "a=" + s.path("disks/a"), "--disk", "b=" + s.path("disks/b")}
	third := "--disk=c=" + s.path("disks/c")

	s.gate().interrupt("drain", "a")
	s.overwrite("disks/a/file", "later")
	states, err := filepath.Glob(s.path("xdg/drover/*/raft.db"))
	check(t, err)
	state := filepath.Dir(states[0])

	s.ctl("drain", "a", "--merge", "--trust-replicas", third).exits(t, 2, "--state "+state)
	s.wantItems("disks", map[string]string{"a/file": "later", "b/file": "early"})

	// Once that state has finished its moves, it holds up no other.
	check(t, os.Remove(s.path("disks/b/file")))
	s.ctl("cancel", "--hook=").exits(t, 0)
	s.ctl("drain", "a", "--state", state, third).exits(t, 0)
	s.ctl("drain", "b", third).exits(t, 0)
	if !s.keeps("later") {
		t.Error("the edit is lost")
	}
}
