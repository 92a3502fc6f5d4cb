package e2e

import (
	"fmt"
	"testing"
)

func TestAResumeWithoutDisksLeavesADiskThatTheTableNoLongerHas(t *testing.T) {
	for name, words := range map[string][]string{
		"with no flags":         {"resume", "--hook="},
		"with its state folder": {"resume", "--hook=", "--state", "state"},
	} {
		t.Run(name, func(t *testing.T) {
			s := embeddedSite(t, 2, "", "a", "b", "c")
			t.Setenv("XDG_STATE_HOME", s.path("home"))
			s.write("disks/a/early", noise(0, 1000))
			s.ctl("disks").exits(t, 0)

			s.table("disks.csv", "disk,path", "a,disks/a", "b,disks/b")
			s.gate().interrupt("drain", "a")

			// Files that the stored plan lacks make the resumed run choose disks.
			want := hashes{"b/early": s.hashes()["a/early"]}
			for i := range 8 {
				item := fmt.Sprint("late", i)
				s.write("disks/a/"+item, noise(i+1, 1000))
				want["b/"+item] = s.hashes()["a/"+item]
			}

			s.bare(words...).exits(t, 0)

			s.wantHashes(want)
		})
	}
}
