package show

import (
	"regexp"
	"slices"
	"strings"
)

// remedy is the advice for the reasons that contain one of its phrases. Reasons are stored
// as text and may come from an older server, so their words are all that there is to go by.
type remedy struct {
	phrases []string
	advice  string
}

// remedies are tried in order, so a particular one comes before a general one.
var remedies = []remedy{
	{[]string{"seem to show the same files", "two disks show the same files"},
		"Two of the disks are one place under two paths. Name only one of them."},
	{[]string{"keeps the copy as", "is kept as", "set aside", "in the trash", "interrupted delete", "delete was interrupted"},
		"Drover has kept a copy where the reason says. Look at it, and then put it back or remove it."},
	{[]string{"--waive"},
		"Remove the cause if you can. If you can do without that guarantee, run the command again with the --waive that the reason names."},
	{[]string{"is offline", "is unavailable", "had to wait for disk", "is not registered"},
		"Bring the disk back, and run the command again. If the disk is lost for good, run `droverctl disks forget` on it."},
	{[]string{"differ in size", "differ, so both", "differ in mode", "something different under this name", "name was taken"},
		"Compare the two copies, remove or rename the one that you do not want, and run the command again."},
	{[]string{"open for writing", "still being written", "keep appearing"},
		"Stop the program that writes there, or wait until it has finished, and run the command again."},
	{[]string{"changed during", "was changed as", "renamed or deleted", "no longer exists", "vanished", "during its move", "removed or replaced"},
		"Another program changed the files meanwhile. Run the command again once it has finished."},
	{[]string{"is a socket"},
		"Stop the program that made the socket and remove it, or leave it out with --exclude."},
	{[]string{"chattr"},
		"Clear the attribute with the chattr command that the reason names, and run the command again."},
	{[]string{"--merge accepts"},
		"Add a disk that has no copy yet, or give --merge to accept one copy fewer."},
	{[]string{"hard-linked", "hard link"},
		"Hard-linked names move only together. Include all of them and send them to one disk that has hard links, or remove the other links."},
	{[]string{"has room", "both room", "no room", "room for all", "no space left", "quota exceeded", "must stay free", "not enough", "no disk is left"},
		"Make room on the other disks, add a disk, or lower --keep-free, and run the command again."},
	{[]string{"no other disk can take", "no disk elsewhere can take"},
		"Add a disk with room on another host or rack, or ask for fewer --copies."},
	{[]string{"is a subvolume or dataset"},
		"Give --subvolumes to take it in, or name it as a disk of its own."},
	{[]string{"mount point", "snapshot or subvolume", "root of another Drover disk"},
		"It is no part of this disk. Unmount it, name it as a disk of its own, or leave it out with --exclude."},
	{[]string{"receives nothing"},
		"Choose another destination, or open this one: mount it for writing, or run `droverctl disks set DISK --uncordon`."},
	{[]string{"read-only"},
		"Mount the disk for writing. To copy the files and leave them there, use `droverctl drain --keep-source`."},
	{[]string{"permission denied", "not permitted", "may not change", "sticky directory"},
		"Run Drover as root or as the files' owner, or change the permissions."},
	{[]string{"input/output error", "cannot read it", "read back differs"},
		"A disk may be failing: check the kernel's log and its SMART data. `droverctl drain --keep-source` rescues what can be read."},
	{[]string{"does not take its name", "another spelling", "path longer than", "name too long"},
		"Rename the item, or send it to a disk whose filesystem takes this name."},
	{[]string{"is a file or symlink, not a directory", "has a file of this name"},
		"Rename or remove what stands in the way on the destination, and run the command again."},
	{[]string{"branches"},
		"Name the pool's branches as the disks, with --pool."},
	{[]string{"cannot bring", "ends at"},
		"Add a disk, let more items move, or ask for less: a wider --tolerance, or a higher --down-to."},
	{[]string{"known capacity"},
		"Give each disk a capacity in the disks table."},
	{[]string{"cancelled", "half moved"},
		"Run the same command again to finish the move, or `droverctl undo` to take it back."},
}

const generalAdvice = "Remove the cause that the reason names, and run the command again. What has moved stays moved."

// quotedName matches a name in a reason, which must not choose the advice.
var quotedName = regexp.MustCompile(`"(\\.|[^"\\])*"`)

func adviceFor(reason string) string {
	reason = quotedName.ReplaceAllString(reason, "")
	for _, r := range remedies {
		if slices.ContainsFunc(r.phrases, func(phrase string) bool { return strings.Contains(reason, phrase) }) {
			return r.advice
		}
	}
	return generalAdvice
}
