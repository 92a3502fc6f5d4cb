package orchestrator

import (
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/problem"
)

// findDisk returns the name of the disk that a request means, which may be given by its path.
func (l *leader) findDisk(text string) (string, error) {
	return findWith(l.diskFinder(), text)
}

func (l *leader) diskFinder() *link.DiskFinder {
	return link.NewDiskFinder(l.describeDisks(l.fleet.Records()...))
}

func findWith(finder *link.DiskFinder, text string) (string, error) {
	name, err := finder.Find(text)
	if err != nil {
		return "", problem.Invalid("%v", err)
	}
	return name, nil
}

// useNames has a goal speak of disks by their names, and understand full paths in its patterns.
func (l *leader) useNames(message *droverv1.Goal) (err error) {
	finder := l.diskFinder()
	for _, list := range goal.DiskLists(message) {
		for i := range list {
			list[i], err = findWith(finder, list[i])
			if err != nil {
				return err
			}
		}
	}

	// The same disks, however they were given, are the same goal.
	if drain := message.GetDrain(); drain != nil {
		drain.Disks = slices.Compact(slices.Sorted(slices.Values(drain.Disks)))
	}

	for _, record := range l.fleet.Records() {
		goal.AddRoot(message, string(record.Path))
		goal.AddRoot(message, string(record.Rules.GetPool()))
	}
	return nil
}
