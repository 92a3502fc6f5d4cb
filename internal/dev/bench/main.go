//go:build linux

// Command bench measures Drover against other movers and against its own bounds.
// It needs root, to mount the filesystems that it works on. See docs/performance.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// bench is one run.
type bench struct {
	ctx    context.Context
	bin    string
	dir    string
	runs   int
	missed []string
}

type benchmark struct {
	name string
	run  func(*bench) error
}

var benchmarks = []benchmark{
	{"one-file", (*bench).oneFile},
	{"local", (*bench).local},
	{"network", (*bench).network},
	{"hard-disks", (*bench).hardDisks},
	{"gentle", (*bench).gentle},
	{"throttled", (*bench).throttled},
	{"failover", (*bench).failover},
	{"thousand-disks", (*bench).thousandDisks},
	{"million-files", (*bench).millionFiles},
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() (err error) {
	b := &bench{}
	only := flag.String("only", "", "run only the benchmarks whose names contain this")
	flag.StringVar(&b.bin, "bin", "bin", "folder with droverctl and droverd")
	flag.IntVar(&b.runs, "runs", 3, "timed runs of each mover, after one that is discarded")
	flag.Parse()

	if b.runs < 1 {
		return errors.New("-runs must be at least 1")
	}
	b.bin, err = filepath.Abs(b.bin)
	if err != nil {
		return err
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b.ctx = ctx

	chosen := slices.DeleteFunc(slices.Clone(benchmarks), func(one benchmark) bool { return !strings.Contains(one.name, *only) })
	if len(chosen) == 0 {
		return fmt.Errorf("no benchmark has %q in its name", *only)
	}
	for _, one := range chosen {
		if err := b.runInFolder(one); err != nil {
			return fmt.Errorf("%s: %w", one.name, err)
		}
	}

	if len(b.missed) > 0 {
		return fmt.Errorf("missed: %s", strings.Join(b.missed, "; "))
	}
	return nil
}

// runInFolder gives a benchmark an empty folder to work in.
func (b *bench) runInFolder(one benchmark) (err error) {
	b.dir, err = os.MkdirTemp("", "drover-bench-")
	if err != nil {
		return err
	}

	// Otherwise each drain would become the user's latest run.
	if err := os.Setenv("XDG_STATE_HOME", b.path("home")); err != nil {
		return err
	}

	fmt.Printf("\n== %s\n", one.name)
	err = one.run(b)
	return errors.Join(err, os.RemoveAll(b.dir))
}

// judge prints a figure beside its limit.
func (b *bench) judge(what string, got, limit float64) {
	verdict := "ok"
	if got > limit {
		verdict = "MISSED"
		b.missed = append(b.missed, what)
	}
	fmt.Printf("%-6s %s: %.3f (limit %v)\n", verdict, what, got, limit)
}

func (b *bench) path(parts ...string) string {
	return filepath.Join(append([]string{b.dir}, parts...)...)
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
