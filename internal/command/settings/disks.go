package settings

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/internal/plan/table"
	"github.com/drover/drover/storage"
)

// DiskFlags say where a host's disks are.
type DiskFlags struct {
	Table        string
	Paths, Pools []string
}

// Add defines the flags.
func (f *DiskFlags) Add(flags *pflag.FlagSet) {
	flags.StringVar(&f.Table, "disks", "", "disks table `file`")
	flags.StringArrayVar(&f.Paths, "disk", nil, "a disk's `path`, or NAME=PATH, or a pattern such as '/mnt/disk*'; may be repeated")
	flags.StringArrayVar(&f.Pools, "pool", nil, "make a disk of each branch of the mergerfs pool at this `mount`; may be repeated")
}

// Given reports whether any of the flags names a disk.
func (f *DiskFlags) Given() bool { return f.Table != "" || len(f.Paths)+len(f.Pools) > 0 }

// Disks finds the disks. One that has no name gets prefix and the end of its path.
func (f *DiskFlags) Disks(warn func(string), prefix string) (disks []agent.Disk, err error) {
	if f.Table != "" {
		disks, err = disksInTable(table.Source{Path: f.Table, Warn: warn})
		if err != nil {
			return nil, err
		}
	}

	for _, text := range f.Paths {
		disks, err = addDisks(disks, text)
		if err != nil {
			return nil, fmt.Errorf("--disk %q: %w", text, err)
		}
	}
	for _, mount := range f.Pools {
		disks, err = addBranches(disks, mount)
		if err != nil {
			return nil, fmt.Errorf("--pool: %w", err)
		}
	}

	for i := range disks {
		disks[i].Storage.Path, err = filepath.Abs(disks[i].Storage.Path)
		if err != nil {
			return nil, err
		}
	}
	giveNames(disks, prefix)
	return disks, nil
}

// disksInTable starts a relative path at the table's folder, so that the table always means the same disks.
func disksInTable(source table.Source) (disks []agent.Disk, err error) {
	rows, err := table.Disks(source)
	if err != nil {
		return nil, err
	}

	for _, row := range rows {
		if row.Path == "" {
			return nil, &table.Error{File: source.Name(), Line: row.Line, Err: fmt.Errorf("disk %q has no path", row.Name)}
		}
		if !filepath.IsAbs(row.Path) {
			row.Path = filepath.Join(filepath.Dir(source.Path), row.Path)
		}

		disks = append(disks, agent.Disk{
			Name:          row.Name,
			Host:          row.Host,
			Rack:          row.Rack,
			Storage:       storage.Config{Path: row.Path, Rotation: storage.RotationOf(row.Rotates)},
			Slots:         row.Slots,
			Bandwidth:     row.Bandwidth,
			Capacity:      row.Capacity,
			Cordoned:      row.Cordoned,
			HostBandwidth: row.HostBandwidth,
		})
	}
	return disks, nil
}

func addDisks(disks []agent.Disk, text string) ([]agent.Disk, error) {
	name, path, named := strings.Cut(text, "=")
	if named && (!strings.Contains(name, "/") || !isFolder(text)) {
		if name == "" || path == "" || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
			return nil, errors.New("want PATH or NAME=PATH")
		}
		return append(disks, agent.Disk{Name: name, Storage: storage.Config{Path: path}}), nil
	}

	paths, err := foldersMatching(text)
	if err != nil {
		return nil, err
	}
	for _, path := range paths {
		if Find(disks, path) < 0 {
			disks = append(disks, agent.Disk{Storage: storage.Config{Path: path}})
		}
	}
	return disks, nil
}

// foldersMatching takes a folder's own name before any pattern that it spells.
func foldersMatching(pattern string) ([]string, error) {
	if isFolder(pattern) {
		return []string{pattern}, nil
	}

	paths, err := filepath.Glob(filepath.Clean(pattern))
	if err != nil {
		return nil, err
	}
	paths = slices.DeleteFunc(paths, func(path string) bool { return !isFolder(path) })
	if len(paths) == 0 || pattern == "" {
		return nil, errors.New("no folder matches it; want PATH or NAME=PATH")
	}
	return paths, nil
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// addBranches gives the pool's settings also to a branch that is listed already.
func addBranches(disks []agent.Disk, mount string) ([]agent.Disk, error) {
	mount, err := filepath.Abs(mount)
	if err != nil {
		return nil, err
	}
	branches, err := storage.Branches(mount)
	if err != nil {
		return nil, err
	}

	for _, branch := range branches {
		if !filepath.IsAbs(branch.Path) {
			return nil, fmt.Errorf("the pool gives its branch %q as a relative path; mount it with full paths", branch.Path)
		}

		i := Find(disks, branch.Path)
		if i < 0 {
			i = len(disks)
			disks = append(disks, agent.Disk{Storage: storage.Config{Path: branch.Path}})
		}

		disk := &disks[i]
		disk.Pool = mount
		disk.Cordoned = disk.Cordoned || branch.NoCreate
		disk.Storage.ReadOnly = disk.Storage.ReadOnly || branch.ReadOnly
		disk.Storage.Reserve = max(disk.Storage.Reserve, branch.Reserve)
	}
	return disks, nil
}

// Find returns the index of the disk that a path leads to, or -1.
func Find(disks []agent.Disk, path string) int {
	wanted := realPath(path)
	return slices.IndexFunc(disks, func(disk agent.Disk) bool {
		return disk.Storage.Path != "" && realPath(disk.Storage.Path) == wanted
	})
}

// realPath follows symlinks where it can.
func realPath(path string) string {
	path, _ = filepath.Abs(path) // only a lost working directory fails it
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return path
	}
	return target
}

// giveNames takes as many of the last levels of a path as tell its disk from the others.
func giveNames(disks []agent.Disk, prefix string) {
	const mostLevels = 32

	for levels := 1; levels <= mostLevels; levels++ {
		users := map[string]int{}
		for _, disk := range disks {
			users[nameAt(disk, prefix, levels)]++
		}

		for i, disk := range disks {
			name := nameAt(disk, prefix, levels)
			if users[name] == 1 || levels == mostLevels {
				disks[i].Name = name
			}
		}
	}
}

func nameAt(disk agent.Disk, prefix string, levels int) string {
	if disk.Name != "" {
		return disk.Name
	}

	parts := strings.Split(strings.TrimPrefix(disk.Storage.Path, "/"), "/")
	name := strings.Join(parts[max(len(parts)-levels, 0):], "-")
	if name == "" {
		name = "root"
	}

	// A list of disks has commas between them.
	plain := func(r rune) rune {
		if r == ',' || r == utf8.RuneError || unicode.IsControl(r) {
			return '_'
		}
		return r
	}
	return prefix + strings.Map(plain, name)
}

// CheckAddresses fails unless each is a host:port.
func CheckAddresses(flag string, addresses []string) (err error) {
	for _, address := range addresses {
		if _, port, splitErr := net.SplitHostPort(address); splitErr != nil || port == "" || strings.Contains(address, "/") {
			err = errors.Join(err, fmt.Errorf("--%s %q: want HOST:PORT", flag, address))
		}
	}
	return err
}
