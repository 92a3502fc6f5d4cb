package help

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// purpose names the flags that belong together, in the order in which they are listed.
type purpose struct {
	title string
	names []string
}

// purposes has the everyday ones first. The first also takes a command's own flags, which no purpose names.
var purposes = []purpose{
	{"Flags", strings.Fields("id listen advertise peers join data-dir above down-to older-than newer-than min-size max-size by merge " +
		"dry-run yes detach urgent unless-running save json config log-level version help")},
	{"The disks", strings.Fields("disk pool disks state current subvolumes")},
	{"What moves, and where to", strings.Fields("to include exclude include-from exclude-from keep-together keep-folders keep-free disk-files")},
	{"Speed", strings.Fields("gentle timetable time-zone whole-items strict-rounds")},
	{"Checks", strings.Fields("verify trust-replicas waive")},
	{"Telling people and programs", strings.Fields("notify notify-arg notify-timeout monitor hook hook-arg hook-timeout delete-grace")},
	{"A cluster", strings.Fields("server certs credential agent-grace agent-patience")},
	{"etcd", strings.Fields("etcd etcd-prefix etcd-ca etcd-cert etcd-key etcd-user etcd-password")},
}

// FlagGroup is those of a command's flags that serve one purpose.
type FlagGroup struct {
	Title string
	Flags []*pflag.Flag
}

// GroupFlags returns the flags of a set by purpose, leaving out those that are hidden.
func GroupFlags(flags *pflag.FlagSet) (groups []FlagGroup) {
	for i, p := range purposes {
		var listed []*pflag.Flag
		if i == 0 {
			listed = withoutPurpose(flags)
		}
		for _, name := range p.names {
			listed = append(listed, flags.Lookup(name))
		}

		listed = slices.DeleteFunc(listed, func(f *pflag.Flag) bool { return f == nil || f.Hidden })
		if len(listed) > 0 {
			groups = append(groups, FlagGroup{Title: p.title, Flags: listed})
		}
	}
	return groups
}

func withoutPurpose(flags *pflag.FlagSet) (own []*pflag.Flag) {
	flags.VisitAll(func(f *pflag.Flag) {
		if !slices.ContainsFunc(purposes, func(p purpose) bool { return slices.Contains(p.names, f.Name) }) {
			own = append(own, f)
		}
	})
	return own
}

// AllFlags returns a command's own flags and those that it inherits.
func AllFlags(c *cobra.Command) *pflag.FlagSet {
	all := pflag.NewFlagSet(c.Name(), pflag.ContinueOnError)
	all.AddFlagSet(c.LocalFlags())
	all.AddFlagSet(c.InheritedFlags())
	return all
}

// Describe returns a flag as a manual lists it, such as "-n, --dry-run". Value is "" for a switch, and meaning ends with the default.
func Describe(f *pflag.Flag) (name, value, meaning string) {
	name = "--" + f.Name
	if f.Shorthand != "" {
		name = "-" + f.Shorthand + ", " + name
	}

	value, meaning = pflag.UnquoteUsage(f)
	if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, f.DefValue) {
		meaning += " (default " + strings.Trim(f.DefValue, "[]") + ")"
	}
	return name, value, meaning
}
