package cli

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	"golang.org/x/text/unicode/norm"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/table"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/planner"
)

// percent is a flag that takes a number with or without a percent sign.
type percent float64

func (p *percent) String() string { return strconv.FormatFloat(float64(*p), 'g', -1, 64) }
func (p *percent) Type() string   { return "percent" }

func (p *percent) Set(text string) error {
	value, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, "%")), 64)
	if err != nil || !(value >= 0 && value <= 100) {
		return errors.New("want a percentage from 0 to 100")
	}
	*p = percent(value)
	return nil
}

const subvolumesUsage = "take in the btrfs subvolumes and ZFS datasets below each disk's root"

// optionFlags are the flags that shape a migration.
type optionFlags struct {
	whole, trust, strict, subvolumes bool
	gentle                           bool
	keepFree                         percent
	verify, timetable, timeZone      string
	waive                            []string
}

func (o *optionFlags) add(c *cobra.Command) {
	f := c.Flags()
	o.keepFree = 1
	f.BoolVar(&o.whole, "whole-items", false, "make each copy of each item one transfer, with no packing or cutting")
	f.BoolVar(&o.trust, "trust-replicas", false, "take copies with one name and size as equal: any may send, and a surplus one is deleted unread")
	f.BoolVar(&o.strict, "strict-rounds", false, "start a round only when the one before has ended")
	f.BoolVar(&o.subvolumes, "subvolumes", false, subvolumesUsage)
	f.BoolVar(&o.gentle, "gentle", false, "give way while other programs use a disk, and go at full speed when they do not")
	f.Var(&o.keepFree, "keep-free", "the share of each disk that is left free")
	f.StringVar(&o.verify, "verify", "cache", "`where` each copy is read back from: cache or media")
	f.StringSliceVar(&o.waive, "waive", nil, "move items even where these `things` cannot be kept or checked: owner, mode, times, xattrs, writers, hidden, rename")
	f.StringVar(&o.timetable, "timetable", "", "a `list` of each disk's bandwidth by time of day, as in \"08:00,off 18:00,20MB/s 23:00,unlimited\"")
	f.StringVar(&o.timeZone, "time-zone", "", "the timetable's `zone`, such as Europe/Berlin (default: this computer's)")
	choices(c, "verify", "cache", "media")
	choices(c, "waive", "owner", "mode", "times", "xattrs", "writers", "hidden", "rename")
}

// choices lets the shell complete a flag's value.
func choices(c *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(c.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

func (o *optionFlags) options() (*droverv1.Options, error) {
	if o.verify != "cache" && o.verify != "media" {
		return nil, badf("--verify %q: want cache or media", o.verify)
	}
	options := &droverv1.Options{
		WholeItems: o.whole, TrustReplicas: o.trust, StrictRounds: o.strict, KeepFree: new(float64(o.keepFree)),
		VerifyMedia: o.verify == "media", Waive: o.waive, Timetable: o.timetable, TimeZone: o.timeZone, Subvolumes: o.subvolumes,
		Gentle: o.gentle,
	}
	if o.timetable != "" && o.timeZone == "" {
		if options.TimeZone = localZone(); options.TimeZone == "" {
			return nil, badf("this computer's time zone has no name that servers would know; give --time-zone")
		}
	}
	return options, nil
}

// localZone returns the IANA name of this computer's zone, or "".
func localZone() string {
	name, set := os.LookupEnv("TZ")
	if name = strings.TrimPrefix(name, ":"); !set || name == "/etc/localtime" {
		name, _ = os.Readlink("/etc/localtime") // a plain file has no name
	}
	if _, zone, ok := strings.Cut(name, "zoneinfo/"); ok {
		return zone
	} else if abbreviation, _ := time.Now().Zone(); name == "" && abbreviation == "UTC" {
		return abbreviation
	}
	return name
}

func (a *app) readTarget(ctx context.Context, path string) (*droverv1.Goal, error) {
	reading, stop := a.line.begin(ctx, progress.Reading, 0)
	defer stop()

	target, numbers := &droverv1.Target{}, map[string]uint32{}
	err := table.Layout(a.source(path), func(row table.Placement) error {
		reading.Add(1, 0)
		number, ok := numbers[row.Disk]
		if !ok {
			number = uint32(len(numbers))
			numbers[row.Disk], target.DiskNames = number, append(target.DiskNames, row.Disk)
		}
		target.Items, target.Disks, target.Lines = append(target.Items, []byte(row.Item)), append(target.Disks, number), append(target.Lines, uint32(row.Line))
		return nil
	})
	return &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: target}}, err
}

// atRow gives an error about one row of the target its file and line.
func (a *app) atRow(path string, err error) error {
	if path == "" {
		return err
	} else if row, ok := errors.AsType[*planner.RowError](err); ok {
		return &table.Error{File: a.source(path).Name(), Line: int(row.Line), Err: fmt.Errorf("item %q: %w%s", row.Item, row.Err, spellingHint(row.Error()))}
	} else if coded, ok := errors.AsType[*connect.Error](err); ok {
		for _, detail := range coded.Details() {
			value, _ := detail.Value() // an unknown detail is none
			if row, ok := value.(*droverv1.BadRow); ok {
				return &table.Error{File: a.source(path).Name(), Line: int(row.Line), Err: errors.New(coded.Message() + spellingHint(coded.Message()))}
			}
		}
	}
	return err
}

// spellingHint ends an error about an unknown item whose name may look just like that of a file.
func spellingHint(message string) string {
	item, isUnknown := strings.CutSuffix(message, `": `+planner.ErrUnknownItem.Error())
	switch {
	case !isUnknown:
		return ""
	case strings.HasSuffix(item, " ") || strings.Contains(item, `item " `):
		return "; the spaces around it count as part of its name"
	case !norm.NFC.IsNormalString(item) || !norm.NFD.IsNormalString(item):
		return "; if a file seems to have this name, its accents may be encoded another way, so copy the name from `droverctl layout`"
	}
	return ""
}

// saveTarget writes the target of a drain or rebalance as a layout table.
func (a *app) saveTarget(path string, target *droverv1.Target) error {
	write := func(w io.Writer) error {
		rows := table.NewLayoutWriter(w, false)
		for i, item := range target.GetItems() {
			if err := rows.Write(table.Placement{Item: string(item), Disk: target.DiskNames[target.Disks[i]]}); err != nil {
				return err
			}
		}
		return rows.Flush()
	}
	switch {
	case path == "-":
		return write(a.out.W)
	case strings.HasSuffix(path, ".gz"):
		return writeFile(path, 0o644, func(w io.Writer) error {
			zipped := gzip.NewWriter(w)
			return errors.Join(write(zipped), zipped.Close())
		})
	}
	return writeFile(path, 0o644, write)
}

// writeFile replaces a file only with a complete one.
func writeFile(path string, mode os.FileMode, write func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return badf("%s is not a regular file", path)
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".drover-*")
	if err != nil {
		return badf("write %s: %w", path, errors.Unwrap(err))
	}
	if err = errors.Join(write(file), file.Chmod(mode), file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return nil
}
