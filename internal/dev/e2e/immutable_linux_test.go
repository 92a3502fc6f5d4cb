package e2e

import (
	"strings"
	"testing"
)

// lockableSite has ext4 as disk a. A locked file goes with its image, where it would outlast a temporary folder.
func lockableSite(t *testing.T) *site {
	needs(t, "root, to mount filesystems", canMount())
	needsProgram(t, "chattr")
	t.Parallel()
	s := embeddedSite(t, 2, "", "a", "b", "c")
	s.mount("disks/a", s.format(t, "ext4")...)
	return s
}

func (s *site) chattr(change, name string) {
	s.t.Helper()
	start(s.t, "chattr", change, s.path(name)).exits(s.t, 0)
}

func TestWhatCannotBeDeletedIsNotCopied(t *testing.T) {
	s := lockableSite(t)
	flags := map[string]string{"frozen": "immutable", "log": "append-only", "vault/file": "immutable", "logs/file": "append-only"}
	want := map[string]string{"b/plain": "plain"}
	s.write("disks/a/plain", []byte("plain"))
	for item := range flags {
		s.write("disks/a/"+item, []byte(item))
		want["a/"+item] = item
	}
	s.chattr("+i", "disks/a/frozen")
	s.chattr("+a", "disks/a/log")
	s.chattr("+i", "disks/a/vault")
	s.chattr("+a", "disks/a/logs")

	s.ctl("drain", "a", "--to", "b").exits(t, 1)

	s.wantItems("disks", want)
	listed := s.listed(1)
	for item, flag := range flags {
		if !strings.Contains(listed[item], flag) {
			t.Errorf("%s is listed with %q, which lacks %q", item, listed[item], flag)
		}
	}
}

func TestDrainingAgainAfterAFailedDeleteLeavesOneCopy(t *testing.T) {
	s := lockableSite(t)
	s.write("disks/a/file", []byte("data"))
	hook := s.gate()
	drain := hook.hold("drain", "a")
	s.chattr("+i", "disks/a/file")
	hook.open()
	drain.exits(t, 1)

	s.chattr("-i", "disks/a/file")
	hook.ctl("drain", "a").exits(t, 0)

	home := "b/file"
	if s.has("disks/c/file") {
		home = "c/file"
	}
	s.wantItems("disks", map[string]string{home: "data"})
}
