package cli

import (
	"errors"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/table"
)

// These are the commands of the goals that keep a pool in order.

// amount is a flag whose number has a unit. Its value is nil unless it is given.
type amount struct {
	kind  string
	parse func(string) (int64, error)
	value *int64
}

func (a *amount) Type() string { return a.kind }

func (a *amount) String() string {
	if a.value == nil {
		return ""
	}
	return strconv.FormatInt(*a.value, 10)
}

func (a *amount) Set(text string) error {
	value, err := a.parse(text)
	a.value = &value
	return err
}

func ageFlag() *amount  { return &amount{kind: "age", parse: table.ParseAge} }
func sizeFlag() *amount { return &amount{kind: "size", parse: table.ParseSize} }

// mark is a percentage that is nil unless it is given.
type mark struct{ value *float64 }

func (*mark) Type() string { return "percent" }

func (m *mark) String() string {
	if m.value == nil {
		return ""
	}
	return (*percent)(m.value).String()
}

func (m *mark) Set(text string) error {
	m.value = new(float64)
	return (*percent)(m.value).Set(text)
}

// tierOrders are the values of --by, in the order of [droverv1.Tier_Order].
var tierOrders = []string{"mtime", "atime", "ctime", "size"}

func (a *app) tierCommand() *cobra.Command {
	var above, downTo mark
	var by string
	var merge bool
	olderThan := ageFlag()
	newerThan := ageFlag()
	minSize := sizeFlag()
	maxSize := sizeFlag()

	c := a.chooserCommand(&cobra.Command{
		Use: "tier DISK...", Short: "Move cold files off fast disks", Args: cobra.MinimumNArgs(1), ValidArgsFunction: a.completeDisks,
		Long: `When a disk is fuller than --above, move just enough of its oldest files to bring it
--down-to the second mark. Files that are --older-than an age move whatever the fill.
A file that is in use is skipped and named, and the next oldest takes its place.`,
		Example: `  droverctl tier /mnt/cache --above 70 --down-to 40 --disk /mnt/cache --pool /mnt/slow
  droverctl tier cache --older-than 10d --exclude /appdata --disks disks.csv`,
	}, func(disks []string, selection *droverv1.Selection) (*droverv1.Goal, error) {
		order := slices.Index(tierOrders, by)
		if order < 0 {
			return nil, errors.New("--by: want mtime, atime, ctime or size")
		}

		tier := &droverv1.Tier{
			Disks:            slices.Compact(slices.Sorted(slices.Values(disks))),
			Selection:        selection,
			Above:            above.value,
			DownTo:           downTo.value,
			OlderThanSeconds: olderThan.value,
			NewerThanSeconds: newerThan.value,
			MaxSize:          maxSize.value,
			By:               droverv1.Tier_Order(order),
			Merge:            merge,
		}
		if minSize.value != nil {
			tier.MinSize = *minSize.value
		}
		return &droverv1.Goal{Kind: &droverv1.Goal_Tier{Tier: tier}}, nil
	})

	f := c.Flags()
	f.Var(&above, "above", "start when a disk is fuller than this")
	f.Var(&downTo, "down-to", "once started, bring the disk down to this")
	f.Var(olderThan, "older-than", "move files that are older than this whatever the fill, as in 10d or 36h")
	f.Var(newerThan, "newer-than", "move only files that are newer than this")
	f.Var(minSize, "min-size", "move only files of at least this size")
	f.Var(maxSize, "max-size", "move only files of at most this size")
	f.StringVar(&by, "by", "mtime", "the `order` in which files go: the oldest first by mtime, atime or ctime, or the largest first by size")
	f.BoolVar(&merge, "merge", false, mergeUsage)
	choices(c, "by", tierOrders...)
	return c
}

func (a *app) gatherCommand() *cobra.Command {
	var depth uint32
	c := a.chooserCommand(&cobra.Command{
		Use: "gather --depth N [FOLDER...]", Short: "Bring each folder onto one disk",
		Long: `Bring each folder at --depth onto one disk, or only those in the folders that are named.
It moves the fewest bytes that fit, and each item keeps its number of copies.`,
		Example: `  droverctl gather --depth 2 --pool /mnt/pool
  droverctl gather --depth 3 media/series --dry-run --disks disks.csv`,
	}, func(folders []string, selection *droverv1.Selection) (*droverv1.Goal, error) {
		gather := &droverv1.Gather{Depth: depth, Selection: selection}
		for _, folder := range folders {
			gather.Folders = append(gather.Folders, []byte(folder))
		}
		return &droverv1.Goal{Kind: &droverv1.Goal_Gather{Gather: gather}}, nil
	})

	c.Flags().Uint32Var(&depth, "depth", 0, "the `depth` of the folders: 1 for films, 2 for films/Alien (required)")
	return c
}

func (a *app) replicateCommand() *cobra.Command {
	var copies uint32
	c := a.chooserCommand(&cobra.Command{
		Use: "replicate --copies N", Short: "Give each item enough copies", Args: cobra.NoArgs,
		Long: `Give each item at least this many copies, on distinct hosts and racks where there are
enough. It never deletes. Copies that differ are listed, and not spread.`,
		Example: `  droverctl replicate --copies 2 --include /photos --disks disks.csv
  droverctl replicate --copies 3 --server one:7400 --certs ./certs`,
	}, func(_ []string, selection *droverv1.Selection) (*droverv1.Goal, error) {
		replicate := &droverv1.Replicate{Copies: copies, Selection: selection}
		return &droverv1.Goal{Kind: &droverv1.Goal_Replicate{Replicate: replicate}}, nil
	})

	c.Flags().Uint32Var(&copies, "copies", 0, "the least `number` of copies of each item (required)")
	return c
}
