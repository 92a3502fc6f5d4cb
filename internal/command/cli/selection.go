package cli

import (
	"github.com/spf13/pflag"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/table"
)

// selectionFlags narrow a drain or rebalance.
type selectionFlags struct {
	include, includeFrom []string
	exclude, excludeFrom []string
	to                   []string
	keepTogether         uint32
	diskFiles            bool
}

func (s *selectionFlags) add(f *pflag.FlagSet) {
	f.StringArrayVar(&s.include, "include", nil, "move only items that match this `pattern`; may be repeated")
	f.StringArrayVar(&s.exclude, "exclude", nil, "leave items that match this `pattern`; may be repeated")
	f.StringArrayVar(&s.includeFrom, "include-from", nil, "read patterns for --include from this `file`, one to a line")
	f.StringArrayVar(&s.excludeFrom, "exclude-from", nil, "read patterns for --exclude from this `file`, one to a line")
	f.StringSliceVar(&s.to, "to", nil, "the only `disks` that may receive")
	f.Uint32Var(&s.keepTogether, "keep-together", 0, "keep each folder at this `depth` on one disk")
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
	return &droverv1.Selection{Include: include, Exclude: exclude, To: flags.to, KeepTogether: flags.keepTogether, DiskFiles: flags.diskFiles}, nil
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
