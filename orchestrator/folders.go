package orchestrator

import (
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// noteFolders records, for each disk that takes part, the directories that the
// plan will create there and those that it may empty. The times come from the
// scan, as deleting a directory's first file changes them.
func (d *drafting) noteFolders() {
	type place struct {
		disk int32
		path string
	}
	notes := map[int32]*statev1.Folders{}
	of := func(disk int32) *statev1.Folders {
		if notes[disk] == nil {
			notes[disk] = &statev1.Folders{}
		}
		return notes[disk]
	}
	created, emptied := map[place]bool{}, map[place]bool{}
	var lastRoute *planner.Route
	var lastPath string
	for i := range d.plan.Moves {
		move := &d.plan.Moves[i]
		for _, name := range move.Names {
			deepest := name
			if move.Kind != planner.Directory {
				deepest = parentOf(name)
			}
			if move.Route == lastRoute && deepest == lastPath {
				continue
			}
			lastRoute, lastPath = move.Route, deepest
			for _, hop := range move.Route.Hops {
				folders := of(hop.To)
				for path := deepest; path != "" && d.survey.folders[hop.To][path] == nil && !created[place{hop.To, path}]; path = parentOf(path) {
					if source := d.sourceFolder(i, hop, path); source != nil {
						created[place{hop.To, path}] = true
						folders.Created = append(folders.Created, source)
					}
				}
			}
			for _, disk := range preview.Surplus(move.Route) {
				of(disk)
				for path := parentOf(name); path != "" && !emptied[place{disk, path}]; path = parentOf(path) {
					emptied[place{disk, path}] = true
				}
			}
		}
	}
	// A directory that a row names stays on that row's disk.
	for _, row := range d.rows {
		delete(emptied, place{row.Disk, row.Item})
	}
	for p := range emptied {
		// An empty directory on a parking disk is an item in its own right.
		if was := d.survey.folders[p.disk][p.path]; was == nil || was.Filled {
			notes[p.disk].Emptied = append(notes[p.disk].Emptied, []byte(p.path))
		}
	}
	d.notes.Folders = map[string]*statev1.Folders{}
	for disk, folders := range notes {
		d.notes.Folders[d.plan.disks[disk]] = folders
	}
}

// sourceFolder returns the directory that a new one copies, which is never a parking disk's. It is nil if none was seen.
func (d *drafting) sourceFolder(move int, hop planner.Hop, path string) *linkv1.Folder {
	for _, origin := range d.notes.Ancestries[uint32(move)].GetFolders() {
		if string(origin.Name) == path {
			return &linkv1.Folder{Name: origin.Name, Mode: origin.Meta.Mode, Atime: origin.Meta.Atime, Mtime: origin.Meta.Mtime}
		}
	}

	for _, from := range append([]int32{hop.From}, d.plan.Moves[move].Route.Holders...) {
		if source := d.survey.folders[from][path]; source != nil {
			return source
		}
	}
	return nil
}
