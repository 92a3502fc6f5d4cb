package e2e

import (
	"os"
	"strings"
	"testing"
)

func TestAnEmptyDirectoryKeepsALateChmod(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/file", []byte("data"))
	check(t, os.Mkdir(s.path("disks/a/empty"), 0o755))
	g := s.gate()

	drain := g.hold("drain", "a")
	check(t, os.Chmod(s.path("disks/a/empty"), 0o700))
	g.open()
	drain.exits(t, 1)

	reason := s.listed(1)["empty"]
	if !strings.Contains(reason, "changed") || strings.Contains(reason, ".drover/aside") {
		t.Errorf("the directory is listed with %q", reason)
	}

	s.ctl("drain", "a").exits(t, 0)

	mode := s.stat("disks/b/empty").Mode & 0o777
	if mode != 0o700 {
		t.Errorf("it arrived with mode %o", mode)
	}
}
