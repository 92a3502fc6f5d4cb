package e2e

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// pool mounts mergerfs. Its options are the defaults, but for the reserve and those given.
func (s *site) pool(t *testing.T, at, options string, branches ...string) {
	needsProgram(t, "mergerfs")
	_, err := os.Stat("/dev/fuse")
	needs(t, "FUSE", err == nil)

	var paths []string
	for _, branch := range branches {
		check(t, os.MkdirAll(s.path(branch), 0o755))
		paths = append(paths, s.path(branch))
	}
	s.mount(at, "-t", "fuse.mergerfs", "-o", "minfreespace=1M,"+options, strings.Join(paths, ":"))
}

func TestAPoolCanBeDrainedOnceWritersAreWaived(t *testing.T) {
	s := mountSite(t, "")
	s.plant("branches/1", "films")
	s.plant("branches/2", "music")
	s.pool(t, "disks/a", "", "branches/1", "branches/2")
	before := describe(t, s.path("disks/a"))

	s.ctl("drain", "a", "--waive", "writers").exits(t, 0)

	s.wantTree(t, "disks/b", before)
	s.wantItems("branches", nil)
}

func TestAWriterBehindAPoolKeepsItsFile(t *testing.T) {
	s := mountSite(t, "")
	log, err := os.OpenFile(s.write("branches/1/log", []byte("early")), os.O_WRONLY|os.O_APPEND, 0)
	check(t, err)
	s.pool(t, "disks/a", "", "branches/1")

	s.ctl("drain", "a").exits(t, 1, "--waive writers")

	_, err = log.WriteString(", late")
	check(t, err)
	check(t, log.Close())
	s.wantItems("branches", map[string]string{"1/log": "early, late"})
	s.wantItems("disks/b", nil)
}

func TestAPoolCanBeFilled(t *testing.T) {
	for _, policy := range []string{"epmfs", "mfs", "ff"} {
		t.Run(policy, func(t *testing.T) {
			s := mountSite(t, "")
			s.plant("disks/a", "films")
			s.mount("branches/1", "-t", "tmpfs", "-o", "size=64m", "disk")
			s.mount("branches/2", "-t", "tmpfs", "-o", "size=65m", "disk")
			s.pool(t, "disks/b", "category.create="+policy, "branches/1", "branches/2")
			before := describe(t, s.path("disks/a"))

			s.ctl("drain", "a").exits(t, 0)

			s.wantTree(t, "disks/b", before)
			s.wantTree(t, "disks/a", nil)
		})
	}
}

func TestAPoolCannotBeVerifiedFromItsMedia(t *testing.T) {
	s := mountSite(t, "")
	s.write("disks/a/file", []byte("data"))
	s.pool(t, "disks/b", "", "branches/1")

	s.ctl("drain", "a", "--verify", "media").exits(t, 1)

	if reason := s.listed(1)["file"]; !strings.Contains(reason, "media") {
		t.Errorf("the file is listed with %q", reason)
	}
	s.wantItems("disks", map[string]string{"a/file": "data"})
}

func TestAPoolIsRefusedBesideItsBranch(t *testing.T) {
	s := mountSite(t, "")
	s.write("branches/1/tv/one", []byte("1"))
	s.write("disks/b/tv/two", []byte("2"))
	s.pool(t, "disks/a", "", "branches/1", "disks/b")

	// The pool has a marker of its own from an earlier use.
	start(t, "droverctl", "disks", "--disk", "a="+s.path("disks/a"), "--state", s.path("earlier")).exits(t, 0)

	target := s.table("target.csv", "item,disk", "tv,b")
	for _, words := range [][]string{{"submit", target}, {"drain", "a"}, {"drain", "a", "--merge"}, {"drain", "b", "--merge"}} {
		s.ctl(append(words, "--waive", "writers")...).exits(t, 2, s.path("disks/a"), s.path("disks/b"))
		s.wantItems("branches", map[string]string{"1/tv/one": "1"})
		s.wantItems("disks/b", map[string]string{"tv/two": "2"})
	}
}

func TestAPoolIsRefusedBesideItsBranchOnAnotherAgent(t *testing.T) {
	needs(t, "root, to mount filesystems", canMount())
	c := newCluster(t, 1, 1, "")
	c.write("disks/d0/file", []byte("the only copy"))
	c.pool(t, "pool", "", "branches/1", "disks/d0")
	start(t, "droverd", "agent", "--server", c.flags[1], "--listen", c.address("other"), "--certs", c.path("certs"), "--data-dir", c.path("other"), "--disk", "pool="+c.path("pool"))
	c.disks = append(c.disks, "pool")
	c.awaitDisks()

	c.ctl("drain", "pool", "--to", "d0", "--merge", "--waive", "writers", "--detach").exits(t, 2, c.path("pool"), c.path("disks/d0"))

	c.wantItems("disks", map[string]string{"d0/file": "the only copy"})
}

func TestANameOnTwoBranchesStays(t *testing.T) {
	s := mountSite(t, "")
	s.write("branches/1/twice", []byte("shown"))
	s.write("branches/2/twice", []byte("hidden"))
	s.write("branches/2/once", []byte("plain"))
	s.pool(t, "disks/a", "category.create=mfs", "branches/1", "branches/2")

	s.ctl("drain", "a", "--waive", "writers").exits(t, 1)

	if s.listed(1)["twice"] == "" {
		t.Error("the name is not listed")
	}
	s.wantItems("branches", map[string]string{"1/twice": "shown", "2/twice": "hidden"})
	s.wantItems("disks/b", map[string]string{"once": "plain"})
}

func TestAPoolLeavesTheFoldersOfItsBranchesAlone(t *testing.T) {
	s := mountSite(t, "")
	s.write("disks/a/tv/new", []byte("new"))
	s.write("branches/1/tv/old", []byte("old"))
	s.pool(t, "disks/b", "category.create=mfs", "branches/1", "branches/2")
	branches := []string{"--disk", "1=" + s.path("branches/1"), "--disk", "2=" + s.path("branches/2"), "--state", s.path("other state"), "--yes"}
	start(t, slices.Concat([]string{"droverctl", "disks"}, branches)...).exits(t, 0)
	s.write("branches/2/.drover/partial/range", []byte("staged for the branch"))
	before := s.texts("branches")

	s.ctl("drain", "a").exits(t, 0)

	after := s.texts("branches")
	maps.DeleteFunc(after, func(name, _ string) bool {
		return strings.Contains(name, "/.drover/view/") || strings.HasSuffix(name, "/tv/new")
	})
	if !maps.Equal(after, before) {
		t.Errorf("the branches have %q, want %q", after, before)
	}
	if !s.has("disks/b/.drover/view/disk") {
		t.Error("the pool has no marker of its own")
	}

	start(t, slices.Concat([]string{"droverctl", "drain", "1"}, branches)...).exits(t, 0)
	s.wantItems("branches", map[string]string{"2/tv/old": "old", "2/tv/new": "new"})
}

// A pool has no rename that refuses to replace, so the transfers have to agree in another way who makes a directory.
func TestSourcesRaceToMakeDirectoriesInAPool(t *testing.T) {
	needs(t, "root, to mount filesystems", canMount())
	t.Parallel()
	const directories = 100
	sources := []string{"s1", "s2", "s3", "s4"}
	s := embeddedSite(t, 4, "", append(sources, "pool")...)
	s.mount("branch", "-t", "tmpfs", "disk")
	s.pool(t, "disks/pool", "category.create=ff", "branch")

	want := map[string]string{}
	for i := range directories {
		for _, source := range sources {
			item := fmt.Sprintf("d%d/%s", i, source)
			s.write(filepath.Join("disks", source, item), []byte(item))
			s.own(filepath.Join("disks", source, filepath.Dir(item)), 1234)
			want[item] = item
		}
	}

	s.ctl(append([]string{"drain"}, sources...)...).exits(t, 0)

	s.wantItems("branch", want)
	for i := range directories {
		s.wantOwned(fmt.Sprint("branch/d", i), 1234)
	}
}
