package cli

import (
	"errors"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/table"
)

// selectionFlags narrow a goal that picks its own items.
type selectionFlags struct {
	include, includeFrom []string
	exclude, excludeFrom []string
	to                   []string
	keepTogether         uint32
	diskFiles            bool
	keepFolders          amount
}

func (s *selectionFlags) add(f *pflag.FlagSet) {
	f.StringArrayVar(&s.include, "include", nil, "move only items that match this `pattern`; may be repeated; see \"droverctl help patterns\"")
	f.StringArrayVar(&s.exclude, "exclude", nil, "leave items that match this `pattern`; may be repeated")
	f.StringArrayVar(&s.includeFrom, "include-from", nil, "read patterns for --include from this `file`, one to a line")
	f.StringArrayVar(&s.excludeFrom, "exclude-from", nil, "read patterns for --exclude from this `file`, one to a line")
	f.StringSliceVar(&s.to, "to", nil, "the only `disks` that may receive")
	f.Uint32Var(&s.keepTogether, "keep-together", 0, "keep each folder at this `depth` on one disk")
	s.keepFolders = amount{kind: "depth", parse: parseDepth}
	f.Var(&s.keepFolders, "keep-folders", "leave emptied folders down to this depth (default 2 for tier, else 0)")
	f.BoolVar(&s.diskFiles, "disk-files", false, "also move files that belong to their disk, such as SnapRAID's content files and quota files")
}

func (a *app) selection(flags *selectionFlags) (*droverv1.Selection, error) {
	include, err := a.patterns(flags.include, flags.includeFrom)
	if err != nil {
		return nil, err
	}
	exclude, err := a.patterns(flags.exclude, flags.excludeFrom)
	if err != nil {
		return nil, err
	}

	// A selection without any would take everything.
	if len(flags.includeFrom) > 0 && len(include) == 0 {
		return nil, badf("--include-from %s lists nothing, so nothing was changed", shellWord(flags.includeFrom[0]))
	}

	selection := &droverv1.Selection{Include: include, Exclude: exclude, To: flags.to, KeepTogether: flags.keepTogether, DiskFiles: flags.diskFiles}
	if depth := flags.keepFolders.value; depth != nil {
		selection.KeepFolders = new(uint32(*depth))
	}
	return selection, nil
}

func parseDepth(text string) (int64, error) {
	depth, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0, errors.New("want a whole number from 0 to 65535")
	}
	return int64(depth), nil
}

func (a *app) patterns(given, files []string) (patterns [][]byte, err error) {
	for _, pattern := range given {
		patterns = append(patterns, []byte(pattern))
	}

	for _, file := range files {
		if err := a.claimStdin(file); err != nil {
			return nil, err
		}
		listed, err := table.List(a.source(file))
		if err != nil {
			return nil, err
		}

		for _, pattern := range listed {
			patterns = append(patterns, []byte(pattern))
		}
	}
	return patterns, nil
}

// claimStdin refuses a second reader of standard input, which would find it empty.
func (a *app) claimStdin(file string) error {
	if file != "-" {
		return nil
	}
	if a.stdinIsRead || a.disks.Table == "-" {
		return badf("only one table or list can come from standard input")
	}

	a.stdinIsRead = true
	return nil
}
