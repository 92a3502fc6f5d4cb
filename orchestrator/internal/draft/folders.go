package draft

import (
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// folderOn is one directory on one disk.
type folderOn struct {
	disk int32
	name string
}

// folderNotes gathers, for each disk that takes part in a plan, the directories
// that the plan will create there and those that it may empty.
type folderNotes struct {
	byDisk           map[int32]*statev1.Folders
	created, emptied map[folderOn]bool
}

func (n *folderNotes) of(disk int32) *statev1.Folders {
	if n.byDisk[disk] == nil {
		n.byDisk[disk] = &statev1.Folders{}
	}
	return n.byDisk[disk]
}

// noteFolders takes the directories' times from the scan, as deleting a directory's first file changes them.
func (d *drafting) noteFolders() {
	notes := &folderNotes{byDisk: map[int32]*statev1.Folders{}, created: map[folderOn]bool{}, emptied: map[folderOn]bool{}}
	d.visitFolders(notes)

	// A directory that a row names stays on that row's disk.
	for _, row := range d.choice.Rows {
		delete(notes.emptied, folderOn{row.Disk, row.Item})
	}
	for folder := range notes.emptied {
		// An empty directory on a parking disk is an item in its own right.
		was := d.found.Folders[folder.disk][folder.name]
		if (was == nil || was.Filled) && !d.keepsFolder(folder) {
			onDisk := notes.of(folder.disk)
			onDisk.Emptied = append(onDisk.Emptied, []byte(folder.name))
			onDisk.Stamps = append(onDisk.Stamps, was.GetStamp())
		}
	}

	d.draft.Notes.Folders = map[string]*statev1.Folders{}
	for disk, folders := range notes.byDisk {
		d.draft.Notes.Folders[d.draft.Plan.DiskNames[disk]] = folders
	}
}

// keepsFolder is false for a directory that only a parked item has brought.
func (d *drafting) keepsFolder(folder folderOn) bool {
	return d.scope.KeepsFolder(folder.name) && d.found.Folders[folder.disk][folder.name] != nil
}

func (d *drafting) visitFolders(notes *folderNotes) {
	var lastRoute *planner.Route
	var lastFolder string

	for i := range d.draft.Plan.Moves {
		move := &d.draft.Plan.Moves[i]
		for _, name := range move.Names {
			deepest := name
			if move.Kind != planner.Directory {
				deepest = goal.Parent(name)
			}

			// Most moves have the route and the directory of the one before.
			if move.Route == lastRoute && deepest == lastFolder {
				continue
			}
			lastRoute = move.Route
			lastFolder = deepest

			for _, hop := range move.Route.Hops {
				d.noteCreated(notes, i, hop, deepest)
			}
			for _, disk := range preview.Surplus(move.Route) {
				notes.noteEmptied(disk, goal.Parent(name))
			}
		}
	}
}

func (d *drafting) noteCreated(notes *folderNotes, move int, hop planner.Hop, deepest string) {
	onDisk := notes.of(hop.To)

	for name := deepest; name != ""; name = goal.Parent(name) {
		if d.found.Folders[hop.To][name] != nil || notes.created[folderOn{hop.To, name}] {
			return
		}

		if source := d.sourceFolder(move, hop, name); source != nil {
			notes.created[folderOn{hop.To, name}] = true
			onDisk.Created = append(onDisk.Created, source)
		}
	}
}

func (n *folderNotes) noteEmptied(disk int32, deepest string) {
	n.of(disk) // the disk takes part, even if its items are all at the root

	for name := deepest; name != "" && !n.emptied[folderOn{disk, name}]; name = goal.Parent(name) {
		n.emptied[folderOn{disk, name}] = true
	}
}

// sourceFolder returns the directory that a new one copies, which is never a parking disk's. It is nil if none was seen.
func (d *drafting) sourceFolder(move int, hop planner.Hop, name string) *linkv1.Folder {
	for _, origin := range d.draft.Notes.Ancestries[uint32(move)].GetFolders() {
		if string(origin.Name) == name {
			return &linkv1.Folder{Name: origin.Name, Mode: origin.Meta.Mode, Atime: origin.Meta.Atime, Mtime: origin.Meta.Mtime}
		}
	}

	route := d.draft.Plan.Moves[move].Route
	for _, from := range append([]int32{plans.Origin(route, hop)}, route.Holders...) {
		if source := d.found.Folders[from][name]; source != nil {
			return source
		}
	}
	return nil
}
