package draft

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/plan/preview"
)

// A warning is something that a person should know before the plan is carried out. It stops no item.

func (d *drafting) warn(format string, args ...any) {
	d.draft.Warnings = append(d.draft.Warnings, strings.ToValidUTF8(fmt.Sprintf(format, args...), "\uFFFD"))
}

// checkPatterns warns of those that match nothing, which is most often a slip.
func (d *drafting) checkPatterns() error {
	names := func(yield func(string) bool) {
		unlisted := []string{"lost+found"}
		for _, u := range d.found.Unscanned {
			unlisted = append(unlisted, string(u.Problem.Item))
		}

		for disk, folders := range d.found.Folders {
			if !d.found.Usage[disk].Whole {
				unlisted = slices.AppendSeq(unlisted, maps.Keys(folders)) // those that were skipped are among them
			}
		}

		for _, name := range unlisted {
			if !yield(name) {
				return
			}
		}
		goal.Names(d.found.Copies)(yield)
	}

	warnings, err := goal.CheckPatterns(d.scope.Selection, names)
	if err != nil && d.userWaits() {
		return Refusal(err)
	}
	d.draft.Warnings = append(d.draft.Warnings, warnings...)
	return nil
}

// warnOfDisks comes once there is a plan.
func (d *drafting) warnOfDisks() {
	d.warnOfDiskFiles()
	d.draft.Warnings = append(d.draft.Warnings, preview.SpreadWarnings(d.found.Disks, d.draft.Plan.Plan)...)

	var system, unwatched []string
	for i, load := range d.draft.Plan.Disks {
		usage := d.found.Usage[i]
		name := d.found.Disks[i].Name
		if load.BytesIn > 0 && usage.Filesystem.GetSystem() {
			system = append(system, name)
		}
		if load.BytesIn+load.BytesOut > 0 && !usage.Filesystem.GetShowsActivity() {
			unwatched = append(unwatched, name)
		}

		// Small files that a filesystem keeps among its metadata save a little too.
		if load.BytesOut > 0 && usage.Data > usage.Used+usage.Used/20+1<<20 {
			d.warn("disk %s holds %s of files in %s, as they are compressed or share their data; their copies are planned at full size, and may take it",
				name, bytes(usage.Data), bytes(usage.Used))
		}
	}

	if len(system) > 0 {
		d.warn("files would go to the system's own filesystem, in %s; if a disk belongs there, mount it first", listOf(system))
	}
	if len(unwatched) > 0 && d.request.Options.GetGentle() {
		d.warn("--gentle cannot see other programs on %s, as the kernel names no drive there; `droverctl disks set --bandwidth` limits such a disk", listOf(unwatched))
	}
}

// warnOfDiskFiles names what a drain leaves behind on purpose.
func (d *drafting) warnOfDiskFiles() {
	if len(d.scope.Drained) == 0 {
		return
	}

	selects := d.scope.Selects()
	left := map[string][]string{}
	for _, c := range d.found.Copies {
		if d.leavesOnItsDisk(c.Item) && selects(c.Item) {
			disk := d.found.Disks[c.Disk].Name
			left[disk] = append(left[disk], c.Item)
		}
	}

	for _, disk := range d.scope.Drained {
		if len(left[disk]) > 0 {
			d.warn("left on %s, as they belong to that disk: %s; --disk-files moves them too", disk, listOf(left[disk]))
		}
	}
}

func bytes(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

func listOf(names []string) string { return goal.SomeOf(slices.Sorted(slices.Values(names))) }
