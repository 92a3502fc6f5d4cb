package main

import (
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
)

func TestVersionFromGit(t *testing.T) {
	date := time.Date(2026, 3, 4, 5, 6, 7, 0, time.UTC)
	for _, c := range []struct{ description, commit, want string }{
		{"v1.2.0-0-gabc123", "abc123", "v1.2.0"},
		{"v1.2.0-rc1-0-gabc123", "abc123", "v1.2.0-rc1"},
		{"v1.2.0-10-gabc123", "abc123", "v1.2.0+git20260304.050607.abc123"},
		{"", "abc123", "0.0.0+git20260304.050607.abc123"},
		{"", "", ""},
	} {
		if got := untagged(c.description, c.commit, date); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
	if _, err := newRelease("../1", ""); err == nil {
		t.Error("a path was taken as a version")
	}
}

func TestPageShowsTextAsItIs(t *testing.T) {
	root := &cobra.Command{Use: "tool"}
	sub := &cobra.Command{Use: "move", Short: "Move", Long: "It is in\n.drover/aside.\n\n  a  b", Example: "tool move \\\n --far", Run: func(*cobra.Command, []string) {}}
	sub.Flags().IntP("far", "f", 3, "how many `steps`")
	root.AddCommand(sub)
	r := &release{}
	if pages := r.manual(root); len(pages) != 2 || pages["share/man/man1/tool-move.1.gz"].data == nil {
		t.Errorf("got %d pages, or none for the subcommand", len(pages))
	}
	for _, want := range []string{"\n\\&.drover/aside.\n", `tool move \e`, `\-f, \-\-far`, "how many steps (default 3)", ".nf\n\\&  a  b\n.fi"} {
		if page := r.page(sub); !strings.Contains(page, want) {
			t.Errorf("no %q in:\n%s", want, page)
		}
	}
}
