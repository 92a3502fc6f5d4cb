package goal

import (
	"bytes"
	"context"
	"fmt"
	"path"
	"strings"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// gather brings each folder at one depth onto one disk.
type gather struct{ asked *droverv1.Gather }

// maxDepth is more levels than a path can have.
const maxDepth = 8192

func (g gather) Validate(disks Standings) error {
	if err := g.checkValues(); err != nil {
		return err
	}
	return validateSelection(g.Scope(), disks)
}

func (g gather) checkValues() error {
	if depth := g.asked.GetDepth(); depth < 1 || depth > maxDepth {
		return fmt.Errorf("give a --depth from 1 to %d; 1 stands for the folders at a disk's root", maxDepth)
	}
	if g.asked.GetSelection().GetKeepTogether() > 0 && g.asked.Selection.KeepTogether != g.asked.Depth {
		return fmt.Errorf("a gather keeps the folders at its --depth together; leave out --keep-together, or make it %d too", g.asked.Depth)
	}
	if len(g.asked.Folders) > MaxPatterns {
		return fmt.Errorf("a gather takes at most %d folders", MaxPatterns)
	}
	return nil
}

func (g gather) Describe() string { return fmt.Sprintf("gather at depth %d", g.asked.GetDepth()) }

func (g gather) Scope() Scope {
	scope := scopeOf(g.asked.GetSelection())
	scope.Within = FoldersOf(g.asked)
	scope.Together = int(g.asked.GetDepth())
	scope.ChoosesAfresh = true
	return scope
}

func (g gather) Choose(ctx context.Context, layout Layout) (Choice, error) {
	if layout.Decided != nil && !layout.ChooseAgain {
		return Choice{Rows: layout.Decided, Exact: true}, nil
	}

	selection := layout.selection(g.asked.GetSelection())
	selection.Skip = layout.staysPut

	copies, disks, err := g.narrow(layout)
	if err != nil {
		return Choice{}, err
	}

	// Folders that trade places may not find a way past each other, which is no fault of the request.
	rows, problems, split, err := planner.Gather(ctx, disks, copies, int(g.asked.Depth), selection)
	choice := Choice{Rows: rows, Problems: problems, Exact: true, Lenient: true}
	if split > 0 {
		choice.Findings = []string{fmt.Sprintf("Folders that are split over several disks: %d.", split)}
	}

	for _, disk := range layout.Disks {
		if disk.Unavailable {
			reason := fmt.Sprintf("disk %s is offline, and may hold parts of any folder", disk.Name)
			choice.Problems = append(choice.Problems, planner.Problem{Reason: reason, Waits: -1})
		}
	}
	return choice, err
}

// narrow leaves only the copies in the folders that were named, if any were. The others still take their space.
func (g gather) narrow(layout Layout) ([]planner.Copy, []planner.Disk, error) {
	if len(g.asked.Folders) == 0 {
		return layout.Copies, layout.Disks, nil
	}

	named, err := g.namedFolders()
	if err != nil {
		return nil, nil, err
	}

	var copies []planner.Copy
	found := map[string]bool{}
	for _, c := range layout.Copies {
		for folder := c.Item; folder != ""; folder = Parent(folder) {
			if named[folder] {
				found[folder] = true
				copies = append(copies, c)
				break
			}
		}
	}

	for folder := range named {
		if !found[folder] && !Covers(named, Parent(folder)) && !layout.Later {
			return nil, nil, fmt.Errorf("no disk has the folder %q", folder)
		}
	}

	disks := append([]planner.Disk{}, layout.Disks...)
	all := planner.Used(layout.Disks, layout.Copies)
	for i, used := range planner.Used(layout.Disks, copies) {
		disks[i].Other += all[i] - used
	}
	return copies, disks, nil
}

func (g gather) namedFolders() (map[string]bool, error) {
	named := map[string]bool{}
	for i, folder := range FoldersOf(g.asked) {
		if len(folder) == 0 || bytes.Count(folder, []byte("/")) >= int(g.asked.Depth) {
			return nil, fmt.Errorf("%q is not a folder at --depth %d, or above it", g.asked.Folders[i], g.asked.Depth)
		}
		named[string(folder)] = true
	}
	return named, nil
}

// FoldersOf returns the folders that a gather names, as items. Each may be given as a full path under a disk's root.
func FoldersOf(asked *droverv1.Gather) (folders [][]byte) {
	for _, given := range asked.GetFolders() {
		folder := string(given)
		for _, root := range asked.Selection.GetRoots() {
			if rest, under := below(string(given), string(root)); under {
				folder = rest
			}
		}
		folders = append(folders, []byte(strings.TrimPrefix(path.Clean("/"+folder), "/")))
	}
	return folders
}

func (gather) Judge(End) []planner.Problem { return nil }
