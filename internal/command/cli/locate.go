package cli

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/embedded"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/goal"
)

var errNoDisks = badf("say where the disks are: give --disk PATH, --pool MOUNT or --disks FILE, or --server ADDR")

// locate finds the disks and the state folder of an embedded run.
func (a *app) locate(s *session) (err error) {
	disks, err := a.givenDisks()
	if err != nil {
		return settings.BadInput(err)
	}
	s.disks = slices.Clone(disks)

	if a.state != "" {
		return a.locateState(s)
	}
	if len(s.disks) == 0 {
		return a.locateLatest(s)
	}

	s.home, err = embedded.FindHome()
	if err != nil {
		return err
	}
	s.state, err = s.home.State(a.disks.Table, s.disks)
	return err
}

func (a *app) locateState(s *session) (err error) {
	s.state, err = filepath.Abs(a.state)
	if err != nil {
		return err
	}

	_, err = os.Stat(s.state)
	if err != nil && len(s.disks) == 0 {
		return badf("--state: %w; to start there, give --disks, --disk or --pool", err)
	}

	if len(s.disks) == 0 && a.resumes {
		a.latest = runToResume(s.state)
	}
	return nil
}

// runDisks is the variable in which a background process gets the names of its run's disks, one on each line.
const runDisks = "_DROVER_RUN_DISKS"

// runToResume returns the disks that a state folder's run had, if that is known. The folder also
// remembers disks that have been taken out of the table since, and nothing may go to those.
func runToResume(state string) embedded.Run {
	if names := os.Getenv(runDisks); names != "" {
		return embedded.Run{State: state, Disks: strings.Split(names, "\n")}
	}

	home, err := embedded.FindHome()
	if err != nil {
		return embedded.Run{}
	}

	latest := home.Latest()
	if latest.State != state {
		return embedded.Run{}
	}
	return latest
}

// locateLatest serves the commands that act on a migration that exists.
func (a *app) locateLatest(s *session) error {
	home, err := embedded.FindHome()
	if err != nil || !a.actsOnLatest {
		return errNoDisks
	}

	// A command that opens several sessions stays with one run.
	if a.latest.State == "" {
		a.latest = home.Latest()
		if a.latest.State == "" {
			return errNoDisks
		}
		a.notes.Linef("Using the latest run%s (--state %s).", onDisks(a.latest.Disks), shellWord(a.latest.State))
	}

	s.state = a.latest.State
	return nil
}

func onDisks(names []string) string {
	if len(names) == 0 {
		return ""
	}
	return ", on " + show.Names(names)
}

// noteLatest lets later commands do without the disks. The move does not depend on that.
func (a *app) noteLatest(s *session) {
	home, err := embedded.FindHome()
	if err != nil {
		return
	}

	// With a state folder of its own, a run may have no home to write to.
	if err := home.NoteLatest(s.state, s.disks); err != nil && s.home != "" {
		a.warn("later commands will need the disks again: " + err.Error())
	}
}

// nameOf returns the name of the disk that a text is the path of, or else the text.
// A server knows only the full paths that its agents were given, and none that is relative or leads through a symlink.
func nameOf(disks []agent.Disk, text string) string {
	isName := slices.ContainsFunc(disks, func(disk agent.Disk) bool { return disk.Name == text })
	if isName || text == "" {
		return text
	}

	i := settings.Find(disks, text)
	if i < 0 {
		return text
	}
	return disks[i].Name
}

// useNames has a goal speak of these disks by their names, and understand the paths that lead to them in its patterns.
func useNames(message *droverv1.Goal, disks []agent.Disk) {
	for _, list := range goal.DiskLists(message) {
		for i := range list {
			list[i] = nameOf(disks, list[i])
		}
	}

	for _, disk := range disks {
		goal.AddRoot(message, disk.Storage.Path)

		if target, err := filepath.EvalSymlinks(disk.Storage.Path); err == nil && strings.HasPrefix(target, "/") {
			goal.AddRoot(message, target)
		}
	}
}
