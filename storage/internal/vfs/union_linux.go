package vfs

import (
	"errors"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// allPaths is mergerfs's list of the real paths of a name, with NUL between them.
const allPaths = "user.mergerfs.allpaths"

func readXattr(path, name string) (string, error) {
	value, err := sized(func(p []byte) (int, error) { return unix.Lgetxattr(path, name, p) })
	return strings.TrimSuffix(string(value), "\x00"), err
}

// maxPools bounds the pools within pools that are followed.
const maxPools = 8

func (f *osFile) Branches(name string) (int, error) {
	paths, err := realPaths(f.procPath()+"/"+name, maxPools)
	if errors.Is(err, unix.ENODATA) || errors.Is(err, unix.EPERM) {
		// The kernel answers for symlinks and nodes itself, and never asks the pool.
		return f.branchesByDirectory(name)
	}
	return len(paths), err
}

// realPaths asks a pool what a path stands for. A branch may be a pool too, and is asked in turn.
func realPaths(path string, pools int) (paths []string, err error) {
	list, err := readXattr(path, allPaths)
	if err != nil {
		return nil, err
	}
	if pools == 0 {
		return nil, unix.ELOOP
	}

	for onBranch := range strings.SplitSeq(list, "\x00") {
		behind, err := realPaths(onBranch, pools-1)
		if errors.Is(err, unix.ELOOP) {
			return nil, err
		}
		if err != nil {
			behind = []string{onBranch}
		}
		paths = append(paths, behind...)
	}
	return paths, nil
}

// branchesByDirectory looks for the name on each branch that has its directory.
func (f *osFile) branchesByDirectory(name string) (int, error) {
	directories, err := realPaths(f.procPath()+"/.", maxPools)
	if err != nil {
		return 0, unix.ENOTSUP
	}

	count := 0
	for _, directory := range directories {
		var stat unix.Stat_t
		if unix.Lstat(directory+"/"+name, &stat) == nil {
			count++
		}
	}
	if count == 0 {
		return 0, unix.ENOTSUP // the branches are out of this process's sight
	}
	return count, nil
}

// PoolBranches asks the control file of a mergerfs mount. The list of mounts shortens the branches' names.
func PoolBranches(mountPoint string) ([]Branch, error) {
	control := filepath.Join(mountPoint, ".mergerfs")
	list, err := readXattr(control, "user.mergerfs.branches")
	if err != nil {
		return nil, err
	}

	text, err := readXattr(control, "user.mergerfs.minfreespace")
	if err != nil {
		return nil, err
	}
	reserve, err := parseSize(text)
	if err != nil {
		return nil, err
	}
	return parseBranches(list, reserve)
}

// mergerfsBranches returns the folders behind path, which is below the pool's root. It returns none for other filesystems.
func mergerfsBranches(mountPoint, path, below string) (branches []Backing) {
	listed, err := PoolBranches(mountPoint)
	if err == nil {
		for _, branch := range listed {
			branches = append(branches, Backing{Path: filepath.Join(branch.Path, below), Writable: !branch.ReadOnly})
		}
		return branches
	}

	// A bind mount of a folder of the pool has no control file.
	list, err := readXattr(path, allPaths)
	if err != nil {
		return nil
	}
	for branch := range strings.SplitSeq(list, "\x00") {
		branches = append(branches, Backing{Path: branch})
	}
	return branches
}

// overlayLayers reads the layers from a mount's options. The kernel shows them as
// they were given, so a relative path says nothing and is left out.
func overlayLayers(options, below string) (layers []Backing) {
	for option := range strings.SplitSeq(options, ",") {
		key, value, _ := strings.Cut(option, "=")
		if key != "upperdir" && key != "lowerdir" && key != "lowerdir+" {
			continue
		}

		for layer := range strings.SplitSeq(unescapeOption(value), ":") {
			if filepath.IsAbs(layer) {
				layers = append(layers, Backing{Path: filepath.Join(layer, below), Writable: key == "upperdir"})
			}
		}
	}
	return layers
}

var octalEscape = regexp.MustCompile(`\\[0-3][0-7][0-7]`)

// unescapeOption turns \040 back into a space, and so on.
func unescapeOption(value string) string {
	return octalEscape.ReplaceAllStringFunc(value, func(escape string) string {
		code, _ := strconv.ParseUint(escape[1:], 8, 8) // the pattern allows nothing else
		return string([]byte{byte(code)})
	})
}
