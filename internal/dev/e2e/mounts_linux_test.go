package e2e

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// canMount tries it, as root in a container often cannot.
var canMount = sync.OnceValue(func() bool {
	dir, err := os.MkdirTemp("", "drover-mount-")
	return err == nil && errors.Join(unix.Mount("probe", dir, "tmpfs", 0, ""), unix.Unmount(dir, 0), os.Remove(dir)) == nil
})

func mountSite(t *testing.T, bandwidth string) *site {
	needs(t, "root, to mount filesystems", canMount())
	t.Parallel()
	return embeddedSite(t, 2, bandwidth, "a", "b")
}

// mount takes the arguments of mount(8), less the mount point.
func (s *site) mount(at string, arguments ...string) (unmount func()) {
	s.t.Helper()
	check(s.t, os.MkdirAll(s.path(at), 0o755))
	start(s.t, slices.Concat([]string{"mount"}, arguments, []string{s.path(at)})...).exits(s.t, 0)
	unmount = sync.OnceFunc(func() { check(s.t, unix.Unmount(s.path(at), unix.MNT_DETACH)) })
	s.t.Cleanup(unmount)
	return unmount
}

// format returns the arguments that mount a new filesystem of this kind.
func (s *site) format(t *testing.T, kind string) []string {
	if kind == "tmpfs" {
		return []string{"-t", "tmpfs", "disk"}
	}
	_, err := exec.LookPath("mkfs." + kind)
	needs(t, "mkfs."+kind, err == nil)
	kinds, _ := os.ReadFile("/proc/filesystems")
	if !strings.Contains(string(kinds), "\t"+kind+"\n") && exec.Command("modprobe", kind).Run() != nil {
		t.Skipf("this kernel has no %s", kind)
	}
	image, err := os.CreateTemp(s.dir, "image")
	check(t, err)
	check(t, errors.Join(image.Truncate(320<<20), image.Close()))
	start(t, "mkfs."+kind, "-q", image.Name()).exits(t, 0)
	return []string{"-o", "loop", image.Name()}
}

// describe gives content and all metadata by name, as the system's own calls see them.
func describe(t *testing.T, root string) map[string]string {
	found := map[string]string{}
	check(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == root {
			return err
		} else if entry.Name() == ".drover" || entry.Name() == "lost+found" {
			return fs.SkipDir
		}
		var s unix.Stat_t
		check(t, unix.Lstat(path, &s))
		text, buffer := fmt.Sprintf("%o %d:%d %v %d", s.Mode, s.Uid, s.Gid, s.Mtim, s.Rdev), make([]byte, 4096)
		n, err := unix.Llistxattr(path, buffer)
		for _, name := range slices.Sorted(strings.SplitSeq(string(buffer[:max(n, 0)]), "\x00")) {
			if n, err := unix.Lgetxattr(path, name, buffer); err == nil && !strings.HasPrefix(name, "trusted.SGI_") {
				text += fmt.Sprintf(" %s=%x", name, buffer[:n])
			}
		}
		if entry.Type().IsRegular() {
			data, readErr := os.ReadFile(path)
			text, err = text+fmt.Sprintf(" %x links=%d sparse=%v", sha256.Sum256(data), s.Nlink, s.Blocks*512 < s.Size/2), readErr
		} else if target, err := os.Readlink(path); err == nil {
			text += " " + target
		}
		found[path[len(root):]] = text
		return err
	}))
	return found
}

// acl is "user::rwx user:77:r-x group::r-x mask::r-x other::---" as the kernel stores it.
const acl = "\x02\x00\x00\x00\x01\x00\x07\x00\xff\xff\xff\xff\x02\x00\x05\x00\x4d\x00\x00\x00\x04\x00\x05\x00\xff\xff\xff\xff\x10\x00\x05\x00\xff\xff\xff\xff\x20\x00\x00\x00\xff\xff\xff\xff"

// capability grants cap_net_raw, and is cleared by any chown or write.
const capability = "\x01\x00\x00\x02\x00\x20\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"

func TestEverythingArrivesAcrossFilesystems(t *testing.T) {
	for _, kinds := range [][2]string{{"ext4", "xfs"}, {"xfs", "tmpfs"}, {"tmpfs", "ext4"}} {
		t.Run(kinds[0]+" to "+kinds[1], func(t *testing.T) {
			s := mountSite(t, "")
			s.mount("disks/a", s.format(t, kinds[0])...)
			destination := s.format(t, kinds[1])
			unmount := s.mount("disks/b", destination...)
			a := func(name string) string { return s.path("disks/a", name) }
			for _, name := range []string{"plain", "dir/acl", "dir/deep/tool", "locked/file"} {
				s.write("disks/a/"+name, []byte(name))
			}
			s.write("disks/a/large", noise(1, 30<<20))
			sparse, err := os.Create(a("sparse"))
			check(t, err)
			_, err = sparse.WriteAt([]byte("island"), 200<<20)
			check(t, errors.Join(err, sparse.Truncate(400<<20), sparse.Close()))
			check(t, errors.Join(
				os.Link(a("large"), a("dir/large")), os.Link(a("large"), a("locked/large")),
				os.Symlink("loop", a("loop")), os.Lchown(a("loop"), 5, 6), unix.Lsetxattr(a("loop"), "trusted.note", []byte{0xff}, 0),
				unix.Mkfifo(a("pipe"), 0o620), unix.Mknod(a("null"), unix.S_IFCHR|0o666, int(unix.Mkdev(1, 3))), os.Mkdir(a("dir/empty"), 0o700),
				os.Chown(a("dir/deep/tool"), 12, 34), unix.Chmod(a("dir/deep/tool"), 0o6755), unix.Setxattr(a("dir/deep/tool"), "security.capability", []byte(capability), 0),
				unix.Setxattr(a("dir/acl"), "system.posix_acl_access", []byte(acl), 0), unix.Setxattr(a("dir"), "system.posix_acl_default", []byte(acl), 0),
				os.Chown(a("dir"), 56, 78), unix.Chmod(a("dir"), 0o2750), unix.Chmod(a("locked"), 0o555),
				// Nothing may be inherited from the destination's root.
				unix.Setxattr(s.path("disks/b"), "system.posix_acl_default", []byte(acl), 0), os.Chown(s.path("disks/b"), 0, 99), unix.Chmod(s.path("disks/b"), 0o2775),
			))
			before := describe(t, a(""))
			s.ctl("drain", "a", "--verify", "media").exits(t, 0)
			if kinds[1] != "tmpfs" {
				// It is the same disk through another loop device.
				unmount()
				s.mount("disks/b", destination...)
				s.ctl("disks").exits(t, 0, "b     online")
			}
			if after, left := describe(t, s.path("disks/b")), describe(t, a("")); !maps.Equal(after, before) || len(left) > 0 {
				t.Errorf("b has %v\nwant %v\nand a has %v", after, before, left)
			}
		})
	}
}

func TestBindMountsAreNeverTakenForOtherFiles(t *testing.T) {
	s := mountSite(t, "")
	s.write("disks/a/sub/only", []byte("the only copy"))
	target := s.table("target.csv", "item,disk", "sub/only,b")
	for at, want := range map[[2]string]int{{"disks/a", "disks/b"}: 2, {"disks/a/sub", "disks/b/sub"}: 1, {"disks/a/sub", "disks/b"}: 2} {
		check(t, os.RemoveAll(s.path("state")))
		unmount := s.mount(at[1], "--bind", s.path(at[0]))
		s.ctl("submit", target).exits(t, want)
		unmount()
		check(t, os.RemoveAll(s.path("disks/a/sub/.drover")))
		s.wantHashes(hashes{"a/sub/only": sha256.Sum256([]byte("the only copy"))})
	}
}

func TestADiskThatIsUnmountedDuringTheMove(t *testing.T) {
	s := mountSite(t, "1MB/s")
	for i := range 100 {
		s.write(fmt.Sprint("disks/a/f", i), noise(i, 100_000))
	}
	s.mount("keep", s.format(t, "tmpfs")...)
	unmount := s.mount("disks/b", "--bind", s.path("keep"))
	drain := s.ctl("drain", "a")
	s.awaitMoved(0.05)
	unmount()
	drain.exits(t, 1, "disk b is offline")
	if bare, err := os.ReadDir(s.path("disks/b")); err != nil || len(bare) > 0 {
		t.Errorf("under the mount point: %v, %v", bare, err)
	}
	s.mount("disks/b", "--bind", s.path("keep"))
	s.ctl("disks", "set", "a", "b", "--bandwidth", "unlimited").exits(t, 0)
	s.ctl("drain", "a", "--merge").exits(t, 0)
	want := hashes{}
	for i := range 100 {
		want[fmt.Sprint("b/f", i)] = sha256.Sum256(noise(i, 100_000))
	}
	s.wantHashes(want)
}

func TestADestinationThatFillsUp(t *testing.T) {
	for name, options := range map[string]string{"space": "size=30m", "inodes": "nr_inodes=30"} {
		t.Run(name, func(t *testing.T) {
			s := mountSite(t, "10MB/s")
			s.mount("disks/b", "-t", "tmpfs", "-o", options, "disk")
			for i := range 40 {
				s.write(fmt.Sprint("disks/a/f", i), noise(i, 500_000))
			}
			before, drain := s.hashes(), s.ctl("drain", "a")
			if name == "space" {
				until(t, "the move has begun", func() bool { found, _ := filepath.Glob(s.path("disks/b/f*")); return len(found) > 0 })
				if err := os.WriteFile(s.path("disks/b/intruder"), make([]byte, 30<<20), 0o644); !errors.Is(err, syscall.ENOSPC) {
					t.Fatal(err)
				}
			}
			drain.exits(t, 1, "no remaining disk has")
			after := hashes{}
			for name, hash := range s.hashes() {
				if name != "b/intruder" {
					after["a/"+name[2:]] = hash
				}
			}
			if !maps.Equal(after, before) {
				t.Errorf("the disks have %v", slices.Sorted(maps.Keys(s.hashes())))
			}
		})
	}
}

func TestAFullSourceCanBeDrained(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/a", "-t", "tmpfs", "-o", "size=1m", "disk")
	s.ctl("disks").exits(t, 0)
	if err := os.WriteFile(s.path("disks/a/all"), noise(1, 2<<20), 0o644); !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	before := s.hashes()
	s.ctl("drain", "a").exits(t, 0)
	s.wantHashes(hashes{"b/all": before["a/all"]})
}

func TestAMappedWriterKeepsItsFile(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 2, "", "a", "b")
	file, err := os.OpenFile(s.write("disks/a/mapped", []byte("old")), os.O_RDWR, 0)
	check(t, err)
	mapping, err := unix.Mmap(int(file.Fd()), 0, 3, unix.PROT_WRITE, unix.MAP_SHARED)
	check(t, errors.Join(err, file.Close()))
	s.ctl("drain", "a").exits(t, 1, "mapped: it is open for writing")
	copy(mapping, "new")
	check(t, unix.Munmap(mapping))
	s.wantHashes(hashes{"a/mapped": sha256.Sum256([]byte("new"))})
}

func TestWithoutRootOnlyWhatCanBeKeptMoves(t *testing.T) {
	needs(t, "root, to act as another user", os.Getuid() == 0)
	t.Parallel()
	const user = 12345
	s := embeddedSite(t, 2, "", "a", "b")
	for _, name := range []string{"mine/file", "mine/locked/file", "theirs"} {
		s.write("disks/a/"+name, []byte(name))
	}
	self, err := os.ReadFile("/proc/self/exe")
	check(t, errors.Join(err, os.WriteFile(s.path("droverctl"), self, 0o755), os.Chmod(filepath.Dir(s.dir), 0o755)))
	check(t, filepath.WalkDir(s.dir, func(path string, _ fs.DirEntry, err error) error {
		return errors.Join(err, os.Lchown(path, user, user))
	}))
	check(t, errors.Join(os.Chown(s.path("disks/a/theirs"), 0, 0), os.Chmod(s.path("disks/a/mine/locked"), 0o555), os.Chmod(s.path("disks/a/mine/file"), 0o444)))
	want := describe(t, s.path("disks/a/mine"))
	drain := func(flags ...string) *process {
		return startAs(t, &syscall.Credential{Uid: user, Gid: user}, slices.Concat([]string{s.path("droverctl"), "drain", "a"}, flags, s.flags)...)
	}
	drain().exits(t, 1, "theirs: ", "--waive writers")
	if got := describe(t, s.path("disks/b/mine")); !maps.Equal(got, want) {
		t.Errorf("b has %v, want %v", got, want)
	}
	drain("--waive", "writers").exits(t, 1, "--waive owner")
	drain("--waive", "writers,owner").exits(t, 0)
	if left := describe(t, s.path("disks/a")); len(left) > 0 {
		t.Errorf("a still has %v", left)
	}
}
