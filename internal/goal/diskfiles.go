package goal

import (
	"path"
	"slices"
	"strings"
)

// diskFiles are the names, at a disk's root, of files that their programs expect on that very disk.
var diskFiles = []string{
	"snapraid*.content", ".snapraid*.content", "*snapraid*.content.lock", "*snapraid*.content.tmp", "*snapraid*parity",
	"aquota.user", "aquota.group", "aquota.project", "quota.user", "quota.group",
	".mergerfs.branch", ".mergerfs.branch_mounts_here",
}

func isDiskFile(item string) bool {
	// Most items are told apart without a glob.
	likely := strings.Contains(item, "snapraid") || strings.Contains(item, "quota.") || strings.HasPrefix(item, ".mergerfs.")
	return likely && slices.ContainsFunc(diskFiles, func(glob string) bool {
		matched, _ := path.Match(glob, item) // the globs are well formed
		return matched
	})
}

// LeavesOnItsDisk returns the test of whether an item belongs to its disk, and the goal does
// not ask for it by name. configured holds the further items that hosts tie to their disks.
func (s Scope) LeavesOnItsDisk(configured map[string]bool) func(item string) bool {
	belongs := func(item string) bool { return !s.Selection.GetDiskFiles() && (configured[item] || isDiskFile(item)) }

	named := map[string]bool{}
	for _, name := range slices.Concat(s.Rows.GetItems(), s.Selection.GetInclude()) {
		for _, reading := range readingsOf(string(name), s.Selection.GetRoots()) {
			item := strings.TrimPrefix(strings.TrimPrefix(reading, "./"), "/")
			if belongs(item) {
				named[item] = true
			}
		}
	}
	return func(item string) bool { return belongs(item) && !named[item] }
}
