package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/drover/drover/internal/command/show"
)

// bare runs droverctl with none of the site's flags, and with a home of the site's own.
func (s *site) bare(words ...string) *process {
	return start(s.t, slices.Concat([]string{"env", "-C", s.dir, "XDG_STATE_HOME=" + s.path("home"), "droverctl"}, words)...)
}

// poolSite has a cache, and a pool of four branches of which only "open" may receive.
func poolSite(t *testing.T) *site {
	s := mountSite(t, "")
	needsProgram(t, "mergerfs")

	var branches []string
	for name, mode := range map[string]string{"open": "RW", "closed": "NC", "frozen": "RO", "tight": "RW,64M"} {
		s.mount("branches/"+name, "-t", "tmpfs", "-o", "size=64m", "disk")
		branches = append(branches, s.path("branches", name)+"="+mode)
	}
	s.mount("pool", "-t", "fuse.mergerfs", "-o", "minfreespace=1M", strings.Join(branches, ":"))

	s.write("branches/frozen/old", []byte("old"))
	for _, name := range []string{"one", "two", "three", "kept"} {
		s.write("cache/films/"+name, []byte(name))
	}
	return s
}

var onOpenBranch = map[string]string{"open/films/one": "one", "open/films/two": "two", "open/films/three": "three", "frozen/old": "old"}

func TestAPoolsBranchesAreDisksWithItsSettings(t *testing.T) {
	s := poolSite(t)
	disks := []string{"--disk", "cache", "--pool", "pool", "--yes"}

	s.bare(append([]string{"drain", "./cache", "--exclude", s.path("pool/films/kept")}, disks...)...).exits(t, 0)
	s.wantItems("branches", onOpenBranch)

	s.bare("status").exits(t, 0, "latest run, on cache", "drain cache")
	s.bare("undo", "--yes").exits(t, 0)
	s.wantItems("branches", map[string]string{"frozen/old": "old"})

	s.bare(append([]string{"drain", "frozen"}, disks...)...).exits(t, 2, "--keep-source")
	s.bare("disks", "--pool", "cache").exits(t, 2, "not the mount point of a mergerfs pool")
	if s.has("branches/frozen/.drover") {
		t.Error("a read-only branch was written to")
	}
}

func TestAnAgentTakesAPoolAndAClusterTakesPaths(t *testing.T) {
	s := poolSite(t)
	t.Run("cluster", func(t *testing.T) {
		c := newCluster(t, 1, 0, "")
		c.commands["a"] = []string{
			"droverd", "agent", "--server", c.flags[1], "--listen", c.address("a"), "--certs", c.path("certs"), "--data-dir", c.path("a"),
			"--disk", s.path("cache"), "--pool", s.path("pool"),
		}
		c.run("a")
		until(t, "five disks are online", func() bool { return strings.Count(c.ctl("disks").exits(t, 0), "online") == 5 })

		c.ctl("drain", s.path("cache"), "--keep-source", "--exclude", s.path("pool/films/kept")).exits(t, 0)
		s.wantItems("branches", onOpenBranch)

		c.ctl("disks", "set", "open", "--cordon").exits(t, 0, "cordoned")
		c.ctl("drain", "cache", "--include", "kept").exits(t, 1, "kept: no remaining disk has room")
		c.running["a"].stop(syscall.SIGTERM)
	})
}

func TestAPoolThatRefusesTheRenameNamesTheFlag(t *testing.T) {
	s := mountSite(t, "")
	s.mount("branches/1", "-t", "tmpfs", "-o", "size=64m", "disk")
	s.mount("branches/2", "-t", "tmpfs", "-o", "size=128m", "disk")
	s.write("branches/1/films/old", []byte("old"))
	s.pool(t, "disks/b", "category.create=epmfs", "branches/1", "branches/2")
	s.write("disks/a/films/new", []byte("new"))

	s.ctl("drain", "a").exits(t, 1, "--pool")

	s.wantItems("disks/a", map[string]string{"films/new": "new"})
}

func TestDisksNeedNoNames(t *testing.T) {
	s := plainSite(t, "a")
	s.write("one/data/file", []byte("data"))
	s.write("two/data/other", []byte("other"))
	s.write("two/not a folder", nil)

	s.bare("status").exits(t, 2, "say where the disks are")
	s.bare("disks", "--disk", "three/*").exits(t, 2, "no folder matches")
	s.bare("drain", "one/data", "--to", s.path("two/data"), "--disk", "[ot]*/*", "--yes").exits(t, 0, "one-data", "two-data")

	s.wantItems("two/data", map[string]string{"file": "data", "other": "other"})
}

func TestACordonedDiskKeepsWhatItHasAndReceivesNothing(t *testing.T) {
	s := plainSite(t, "a", "b", "c", "d")
	s.table("disks.csv", "disk,path,cordoned", "a,disks/a,", "b,disks/b,yes", "c,disks/c,", "d,disks/d,no")
	s.writeMany("disks/a", 20, 100_000)

	s.ctl("disks", "set", s.path("disks/c"), "--cordon").exits(t, 0, "cordoned")
	s.ctl("drain", "a").exits(t, 0)
	s.wantItems("disks/b", nil)
	s.wantItems("disks/c", nil)

	target := s.table("target.csv", "item,disk", "f000,b")
	s.ctl("submit", target).exits(t, 2, "cordoned")
	s.ctl("disks", "set", "b", "--uncordon").exits(t, 0)
	s.ctl("submit", target).exits(t, 0)
}

func TestFilesThatBelongToTheirDiskStay(t *testing.T) {
	s := plainSite(t, "a", "b")
	for _, name := range []string{"snapraid.content", "aquota.user", "aquota.group", "backup/aquota.user"} {
		s.write("disks/a/"+name, []byte(name))
	}

	s.ctl("drain", "a").exits(t, 0, "aquota.group, aquota.user, snapraid.content; --disk-files")
	s.ctl("submit", s.table("all.csv", "item,disk", ".,b")).exits(t, 0, "Nothing to move")
	s.wantItems("disks/b", map[string]string{"backup/aquota.user": "backup/aquota.user"})

	s.ctl("submit", s.table("one.csv", "item,disk", "aquota.user,b")).exits(t, 0, "moved 1 item")
	s.ctl("drain", "a", "--disk-files").exits(t, 0, "moved 2 items")
}

func TestPatternsDoWhatWasMeant(t *testing.T) {
	s := plainSite(t, "a", "b")
	kept := map[string]string{"Live [1999]/song": "1", "odd [name/song": "2", "appdata/db": "3"}
	for name, text := range kept {
		s.write("disks/a/"+name, []byte(text))
	}
	s.write("disks/a/rest", []byte("rest"))
	list := s.write("keep.txt", fmt.Appendf(nil, "\uFEFFLive [1999]\r\nodd [name\r\n\r\n%s//appdata/\r\n/mussic\r\n", s.path("disks/a")))

	s.ctl("drain", "a", "--include-from", s.write("empty.txt", []byte("# nothing\n"))).exits(t, 2, "lists nothing")
	s.ctl("drain", "a", "--exclude", "no [such").exits(t, 2, "syntax error in pattern")
	plan := decode[show.PlanJSON](t, s.ctl("drain", "a", "--exclude-from", list, "--dry-run", "--json").exits(t, 0))
	s.ctl("drain", "a", "--exclude-from", list).exits(t, 0, `warning: the pattern "/mussic" matches nothing`)

	s.wantItems("disks/a", kept)
	if warnings := fmt.Sprint(plan.Warnings); strings.Count(warnings, "matches nothing") != 1 {
		t.Errorf("got %s", warnings)
	}
}

func TestADiskThatFstabListsMustBeMounted(t *testing.T) {
	s := mountSite(t, "")
	s.write("disks/a/file", []byte("data"))
	fstab := s.write("fstab", fmt.Appendf(nil, "LABEL=b %s ext4 nofail 0 2\n", s.path("disks/b")))
	_, err := os.Stat("/etc/fstab")
	needs(t, "/etc/fstab, to mount another over it", err == nil)

	drain := func() *process {
		script := `mount --bind "$0" /etc/fstab && exec droverctl "$@"`
		return start(t, slices.Concat([]string{"unshare", "--mount", "sh", "-c", script, fstab, "drain", "a"}, s.flags)...)
	}
	drain().exits(t, 2, "/etc/fstab", "not mounted")
	s.wantItems("disks/b", nil)

	s.mount("disks/b", "-t", "tmpfs", "disk")
	drain().exits(t, 0)
}

func TestAPreviewSaysWhenFilesGoToTheSystemsFilesystem(t *testing.T) {
	s := mountSite(t, "")
	s.write("disks/a/file", []byte("data"))
	var root syscall.Stat_t
	check(t, syscall.Stat("/", &root))

	said := strings.Contains(s.ctl("drain", "a", "--dry-run").exits(t, 0), "system's own filesystem")
	if said != (s.stat("disks/b").Dev == root.Dev) {
		t.Errorf("for a plain folder, the warning was given: %v", said)
	}

	s.ctl("disks", "forget", "b").exits(t, 0)
	s.mount("disks/b", "-t", "tmpfs", "disk")
	if text := s.ctl("drain", "a", "--dry-run").exits(t, 0); strings.Contains(text, "warning") {
		t.Error(text)
	}
}

func TestAKernelWithoutStatx(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.plant("disks/a", "films")
	before := describe(t, s.path("disks/a"))

	s.traced(t, []string{"-e", "trace=statx", "-e", "inject=statx:error=ENOSYS"}, "drain", "a").exits(t, 0)

	s.wantTree(t, "disks/b", before)
}

func TestExfatNeedsItsWaiversAndSaysSoBeforeCopying(t *testing.T) {
	s := mountSite(t, "")
	needsProgram(t, "mount.exfat-fuse")
	image := s.write("image", nil)
	check(t, os.Truncate(image, 32<<20))
	start(t, "mkfs.exfat", image).exits(t, 0)
	s.mount("disks/b", "-t", "exfat-fuse", "-o", "loop", image)

	s.write("disks/a/dir/file", []byte("data"))
	s.write("disks/a/linked", []byte("linked"))
	check(t, os.Link(s.path("disks/a/linked"), s.path("disks/a/link")))

	s.ctl("drain", "a", "--waive", "owner,mode,times,xattrs").exits(t, 1, "--waive rename", "no hard links")
	s.wantItems("disks/b", nil)

	s.ctl("drain", "a", "--waive", "owner,mode,times,xattrs,rename").exits(t, 1, "no hard links")
	s.wantItems("disks", map[string]string{"b/dir/file": "data", "a/linked": "linked", "a/link": "linked"})
}

func TestAChmodOfAnEmptiedDirectoryIsNotLost(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/private/file", []byte("data"))
	g := s.gate()
	moving := g.hold("drain", "a")

	check(t, os.Chmod(s.path("disks/a/private"), 0o700))
	g.open()
	moving.exits(t, 1, "private: its mode or owner on a changed")

	if s.stat("disks/a/private").Mode&0o777 != 0o700 {
		t.Error("the changed directory is gone")
	}
}

func TestASecondUndoLeavesAReplicaThatWasMadeAfterTheFirst(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/file", []byte("data"))
	s.ctl("drain", "a").exits(t, 0)
	s.ctl("undo", "1").exits(t, 0)

	// The undo of the undo makes the copy again, so it is the first migration's to delete again.
	s.ctl("undo", "2").exits(t, 0)
	s.ctl("undo", "1").exits(t, 0)
	s.wantItems("disks", map[string]string{"a/file": "data"})

	s.write("disks/b/file", []byte("data"))
	s.ctl("undo", "1").exits(t, 0)
	s.wantItems("disks", map[string]string{"a/file": "data", "b/file": "data"})
}

func TestARunInTheBackgroundLeavesADiskThatTheTableNoLongerHas(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 2, "", "a", "b", "c")
	want := hashes{}
	for i := range 8 {
		s.write(fmt.Sprint("disks/a/f", i), noise(i, 1000))
		want[fmt.Sprint("b/f", i)] = sha256.Sum256(noise(i, 1000))
	}
	s.ctl("disks").exits(t, 0)

	s.table("disks.csv", "disk,path", "a,disks/a", "b,disks/b")
	s.ctl("drain", "a", "--detach").exits(t, 0)
	s.ctl("watch").exits(t, 0)

	s.wantHashes(want)
}

func TestTheDisksThatAreMountedAreListedBesideOneThatIsNot(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 2, "", "healthy", "missing")
	s.bare("disks", "--disks", s.path("disks.csv")).exits(t, 0)

	check(t, os.RemoveAll(s.path("disks/missing/.drover")))

	listed := s.bare("disks", "--disks", s.path("disks.csv")).exits(t, 0, "has lost its marker")
	if _, err := os.Stat(s.path("disks/missing/.drover")); err == nil || !strings.Contains(listed, "healthy") {
		t.Errorf("the list is %q, and looking for a marker gives %v", listed, err)
	}
}

func TestATierIsPlannedFromALayoutWithAnEmptyFolder(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 2, "", "a", "b")
	s.write("disks/a/old", noise(1, 10))
	check(t, os.Mkdir(s.path("disks/a/empty"), 0o755))
	layout := s.write("layout.csv", []byte(s.ctl("layout", "--times").exits(t, 0)))

	s.ctl("tier", "a", "--older-than", "1d", "--current", layout, "--dry-run").exits(t, 0, "Move 1 item")
}
