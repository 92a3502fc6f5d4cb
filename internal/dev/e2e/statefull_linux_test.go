package e2e

import (
	"errors"
	"os"
	"regexp"
	"syscall"
	"testing"
)

var clusterWords = regexp.MustCompile(`(?i)raft|leader|cluster`)

func TestAFullStateDiskIsNamedPlainly(t *testing.T) {
	s := ramSite(t, "", "16m", "16m")
	s.mount("state", "-t", "tmpfs", "-o", "size=2m", "system")
	s.writeMany("disks/a/films", 200, 1<<10)
	want := hashes{}
	for name, hash := range s.hashes() {
		want["b"+name[1:]] = hash
	}

	// The first drain finds no room for a state at all, and the second none for more of it.
	for range 2 {
		filler := s.path("state", "filler")
		if err := os.WriteFile(filler, make([]byte, 3<<20), 0o644); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("the state's disk did not fill up: %v", err)
		}

		drain := s.ctl("drain", "a")
		drain.exits(t, 1, s.path("state"), "make room", "run the same command again")
		if said := drain.stderr.String(); clusterWords.MatchString(said) {
			t.Errorf("a run on one host said:\n%s", said)
		}

		check(t, os.Remove(filler))
		s.ctl("disks").exits(t, 0)
	}

	s.ctl("drain", "a").exits(t, 0)
	s.wantHashes(want)
}
