package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/drover/drover/internal/command/show"
)

// useUp takes every block of a disk, and every inode that that leaves within reach.
func (s *site) useUp(t *testing.T, disk string) {
	pad := s.path(disk, "pad")
	check(t, os.Mkdir(pad, 0o755))

	number := 0
	create := func(size int64) error {
		number++
		file, err := os.Create(filepath.Join(pad, fmt.Sprint(number)))
		if err != nil {
			return err
		}
		return errors.Join(unix.Fallocate(int(file.Fd()), 0, 0, size), file.Close())
	}
	for size := int64(64 << 20); size >= 1024; size /= 4 {
		for create(size) == nil {
		}
	}
	for os.Mkdir(filepath.Join(pad, fmt.Sprint("d", number)), 0o755) == nil && number < 2000 {
		number++
	}
}

func TestAFullDiskThatDroverHasNeverSeenCanBeDrained(t *testing.T) {
	for _, kind := range []string{"ext4", "xfs", "no inodes"} {
		t.Run(kind, func(t *testing.T) {
			s := mountSite(t, "")
			if kind == "no inodes" {
				s.mount("disks/a", "-t", "tmpfs", "-o", "size=64m,nr_inodes=40", "disk")
			} else {
				s.mount("disks/a", s.format(t, kind)...)
			}
			s.plant("disks/a", "films")
			before := describe(t, s.path("disks/a"))
			s.useUp(t, "disks/a")

			s.ctl("drain", "a", "--include", "/films").exits(t, 0)

			s.wantTree(t, "disks/b", before)
			if s.has("disks/a/films") {
				t.Error("the films are still on the full disk")
			}
		})
	}
}

func TestAKillInTheMiddleOfADeleteOnAFullDiskPutsTheFileBack(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/a", "-t", "tmpfs", "-o", "nr_inodes=3", "disk")
	s.write("disks/a/dir/file", []byte("data"))
	s.killAfterRename(t, "disks/a/dir", func() bool { return !s.has("disks/a/dir/file") }, "drain", "a")

	s.ctl("layout").exits(t, 0)
	s.wantItems("disks", map[string]string{"a/dir/file": "data", "b/dir/file": "data"})

	s.ctl("drain", "a").exits(t, 0)
	s.wantItems("disks", map[string]string{"b/dir/file": "data"})
}

func TestACancelPutsBackAFileWhoseCopyHasGone(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/a", "-t", "tmpfs", "-o", "nr_inodes=3", "disk")
	s.write("disks/a/dir/file", []byte("data"))
	s.killAfterRename(t, "disks/a/dir", func() bool { return !s.has("disks/a/dir/file") }, "drain", "a")
	check(t, os.Remove(s.path("disks/b/dir/file")))

	s.ctl("cancel").exits(t, 0)

	s.wantItems("disks", map[string]string{"a/dir/file": "data"})
}

// changeTimes has the ctime of everything beneath dir, and of dir itself.
func changeTimes(t *testing.T, dir string) map[string]unix.Timespec {
	times := map[string]unix.Timespec{}
	check(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		var stat unix.Stat_t
		err = errors.Join(err, unix.Lstat(path, &stat))
		times[path] = stat.Ctim
		return err
	}))
	return times
}

func TestAReadOnlyDiskCanBeRescued(t *testing.T) {
	for _, known := range []bool{false, true} {
		t.Run(fmt.Sprint("known=", known), func(t *testing.T) {
			s := mountSite(t, "")
			s.mount("disks/a", s.format(t, "ext4")...)
			s.plant("disks/a", "photos")
			before := describe(t, s.path("disks/a"))
			if known {
				s.ctl("disks").exits(t, 0)
			}
			check(t, unix.Mount("", s.path("disks/a"), "", unix.MS_REMOUNT|unix.MS_RDONLY, ""))

			s.ctl("drain", "a").exits(t, 2, "--keep-source")
			s.ctl("drain", "a", "--keep-source").exits(t, 0)
			s.wantTree(t, "disks/b", before)

			s.ctl("drain", "a", "--keep-source").exits(t, 0, "Nothing to move")
			s.ctl("disks").exits(t, 0, "read-only")
			s.ctl("drain", "b").exits(t, 1, "no disk is left")
		})
	}
}

func TestAnExt4ThatStoppedWritingAfterAnErrorCanBeRescued(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/a", append([]string{"-o", "errors=remount-ro"}, s.format(t, "ext4")...)...)
	s.plant("disks/a", "photos")
	before := describe(t, s.path("disks/a"))
	s.ctl("disks").exits(t, 0)

	var root unix.Stat_t
	check(t, unix.Stat(s.path("disks/a"), &root))
	device, err := os.Readlink(fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(root.Dev), unix.Minor(root.Dev)))
	check(t, err)
	err = os.WriteFile(filepath.Join("/sys/fs/ext4", filepath.Base(device), "trigger_fs_error"), []byte("test"), 0)
	if err != nil {
		t.Skip("ext4 cannot be given an error here: ", err)
	}

	s.ctl("drain", "a", "--keep-source").exits(t, 0)
	s.wantTree(t, "disks/b", before)

	// Some kernels show it nowhere.
	mounts, err := os.ReadFile("/proc/self/mountinfo")
	check(t, err)
	if strings.Contains(string(mounts), "emergency_ro") {
		s.ctl("drain", "a").exits(t, 2, "--keep-source")
	}
}

func TestARescueNamesWhatIsStrandedInTheTrash(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/a", "-t", "tmpfs", "disk")
	s.write("disks/a/dir/file", []byte("data"))
	s.ctl("disks").exits(t, 0)
	s.write("disks/a/.drover/trash/1=dir%2Fstranded=", []byte("other"))
	check(t, unix.Mount("", s.path("disks/a"), "", unix.MS_REMOUNT|unix.MS_RDONLY, ""))

	s.ctl("drain", "a", "--keep-source").exits(t, 1, "dir/stranded", "trash")

	s.wantItems("disks/b", map[string]string{"dir/file": "data"})
}

func TestKeepingTheSourceWritesNothingToIt(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/dir/file", []byte("data"))
	s.write("disks/a/same", []byte("equal"))
	s.write("disks/b/same", []byte("equal"))
	before := changeTimes(t, s.path("disks/a"))

	s.gate().interrupt("drain", "a", "--keep-source")
	s.ctl("resume", "--hook=").exits(t, 0)

	s.wantItems("disks/b", map[string]string{"dir/file": "data", "same": "equal"})
	if after := changeTimes(t, s.path("disks/a")); !maps.Equal(after, before) {
		t.Errorf("the source was %v, and is %v", before, after)
	}

	s.ctl("undo").exits(t, 0)
	s.wantItems("disks", map[string]string{"a/dir/file": "data", "a/same": "equal", "b/same": "equal"})
}

func TestKeepingTheSourceDoesNotEndAnOlderMove(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/file", []byte("data"))
	s.gate().interrupt("drain", "a")
	writer, err := os.OpenFile(s.path("disks/a/file"), os.O_WRONLY, 0)
	check(t, err)
	s.ctl("cancel", "--hook=").exits(t, 0)
	check(t, writer.Close())

	s.ctl("drain", "a", "--keep-source").exits(t, 0)

	s.wantItems("disks", map[string]string{"a/file": "data", "b/file": "data"})
}

func TestKeepingTheSourceDoesNotResumeAPlainDrain(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/file", []byte("data"))
	s.gate().interrupt("drain", "a")

	s.ctl("drain", "a", "--keep-source", "--hook=").exits(t, 2, "resume or cancel")

	s.wantItems("disks", map[string]string{"a/file": "data", "b/file": "data"})
}

func TestAnotherFileOfTheSameNameIsNoRescuedCopy(t *testing.T) {
	s := plainSite(t, "a", "b")
	for item, other := range map[string]string{"same size": "atad", "longer": "more data"} {
		s.write("disks/a/"+item, []byte("data"))
		s.write("disks/b/"+item, []byte(other))
	}

	s.ctl("drain", "a", "--keep-source").exits(t, 1)

	listed := s.listed(1)
	if !strings.Contains(listed["same size"], "something different") || !strings.Contains(listed["longer"], "differ") {
		t.Errorf("got %q", listed)
	}
}

func TestARescueOfTwoDisksComparesTheCopyThatItDidNotRead(t *testing.T) {
	s := plainSite(t, "a", "b", "c")
	s.write("disks/a/differs", []byte("data"))
	s.write("disks/b/differs", []byte("atad"))
	s.write("disks/a/equal", []byte("same"))
	s.write("disks/b/equal", []byte("same"))

	s.ctl("drain", "a", "b", "--keep-source").exits(t, 1)

	listed := s.listed(1)
	if len(listed) != 1 || !strings.Contains(listed["differs"], "something different") {
		t.Errorf("got %q", listed)
	}
}

func TestAnUnreadableFileIsTriedOnceAndTheRestGoOn(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/bad", []byte("lost"))
	s.write("disks/a/good", []byte("data"))

	log := s.path("reads")
	options := []string{"-o", log, "-P", s.path("disks/a/bad"), "-e", "trace=pread64", "-e", "inject=pread64:error=EIO"}
	s.traced(t, options, "drain", "a", "--keep-source").exits(t, 1, "bad: ", "input/output error")

	s.wantItems("disks/b", map[string]string{"good": "data"})
	reads, err := os.ReadFile(log)
	check(t, err)
	if count := strings.Count(string(reads), "EIO"); count != 1 {
		t.Errorf("the bad file was read %d times", count)
	}
}

func TestAReadOnlyDiskStopsNoOtherJob(t *testing.T) {
	needs(t, "root, to mount filesystems", canMount())
	s := plainSite(t, "a", "b", "c")
	s.mount("disks/b", "-t", "tmpfs", "-o", "ro", "disk")
	s.write("disks/a/file", []byte("data"))

	s.ctl("drain", "a").exits(t, 0)

	s.wantItems("disks", map[string]string{"c/file": "data"})
	s.ctl("submit", s.table("target.csv", "item,disk", "file,b")).exits(t, 2, "read-only")
}

func TestAPreviewWritesNothingToTheDisks(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/file", []byte("data"))
	before := changeTimes(t, s.path("disks"))

	plan := decode[show.PlanJSON](t, s.ctl("drain", "a", "--dry-run", "--json").exits(t, 0))

	if after := changeTimes(t, s.path("disks")); plan.Items != 1 || !maps.Equal(after, before) {
		t.Errorf("the disks have %v", slices.Sorted(maps.Keys(after)))
	}

	// A disk that is known only from a preview is still told from its bare mount point.
	check(t, errors.Join(os.Rename(s.path("disks/b"), s.path("away")), os.Mkdir(s.path("disks/b"), 0o755)))
	s.ctl("drain", "a").exits(t, 2, "not mounted")
}

func TestAFolderOfRootsSaysWhatToDo(t *testing.T) {
	needs(t, "root, to act as another user", os.Getuid() == 0)
	const user = 12345
	s := plainSite(t, "a", "b")
	self, err := os.ReadFile("/proc/self/exe")
	check(t, errors.Join(err, os.WriteFile(s.path("droverctl"), self, 0o755), os.Chmod(filepath.Dir(s.dir), 0o755)))
	s.ctl("disks").exits(t, 0)
	check(t, errors.Join(os.RemoveAll(s.path("state")), os.Chown(s.dir, user, user)))

	words := slices.Concat([]string{s.path("droverctl"), "drain", "a"}, s.flags)
	startAs(t, &syscall.Credential{Uid: user, Gid: user}, words...).exits(t, 2, "belongs to root", "chown")
}

func TestAFullPathAsksForAFileThatBelongsToItsDisk(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/snapraid.content", []byte("data"))

	s.ctl("drain", "a", "--include", s.path("disks/a/snapraid.content")).exits(t, 0)

	s.wantItems("disks", map[string]string{"b/snapraid.content": "data"})
}
