package vfs

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/moby/sys/mountinfo"
)

// unitFolders hold an administrator's mount units. Those that come with packages are often unused.
var unitFolders = []string{"/etc/systemd/system", "/run/systemd/system", "/usr/local/lib/systemd/system"}

// CheckMounted fails if a filesystem is meant to be mounted at or above a path, and is not.
// Files that were put there would be hidden by the mount.
func CheckMounted(path string) error {
	// Without the list of mounts, nothing can be said.
	mounts, err := mountinfo.GetMounts(nil)
	if err != nil {
		return nil
	}

	mounted := map[string]bool{"/": true}
	for _, mount := range mounts {
		mounted[mount.Mountpoint] = true
	}
	return checkListed(resolve(path), listedMounts("/etc/fstab", unitFolders, mounted), mounted)
}

// checkListed goes up from an absolute path to the mount that it lies on.
func checkListed(path string, listed map[string]string, mounted map[string]bool) error {
	for ; !mounted[path]; path = filepath.Dir(path) {
		if listed[path] != "" {
			return fmt.Errorf("%s lists a filesystem at %s, and it is not mounted; mount it, or take it out of there", listed[path], path)
		}
	}
	return nil
}

// listedMounts returns the file that lists each mount point that is not in use. A file that cannot be read lists none.
func listedMounts(fstab string, unitFolders []string, mounted map[string]bool) map[string]string {
	listed := map[string]string{}
	add := func(point, file string) {
		// A look at one that is mounted could hang on its server.
		if filepath.IsAbs(point) && !mounted[filepath.Clean(point)] {
			listed[resolve(point)] = file
		}
	}

	for _, line := range linesOf(fstab) {
		fields := strings.Fields(line)
		if len(fields) >= 2 && !strings.HasPrefix(fields[0], "#") {
			add(unescapeOption(fields[1]), fstab)
		}
	}

	for _, folder := range unitFolders {
		units, _ := filepath.Glob(folder + "/*.mount") // the pattern is well formed
		for _, unit := range units {
			add(mountPointOf(unit), unit)
		}
	}
	return listed
}

func mountPointOf(unit string) (point string) {
	for _, line := range linesOf(unit) {
		key, value, _ := strings.Cut(line, "=")
		if strings.TrimSpace(key) == "Where" {
			point = strings.TrimSpace(value)
		}
	}
	return point
}

func linesOf(path string) []string {
	text, _ := os.ReadFile(path)
	return strings.Split(string(text), "\n")
}

// resolve follows symlinks where it can.
func resolve(path string) string {
	path, _ = filepath.Abs(path) // only a lost working directory fails it
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil {
		return path
	}
	return resolved
}
