// Package hook tells an application's own index of each batch of moves, by
// running a program or posting to a URL, before the old copies are deleted.
package hook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os/exec"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/drover/drover/internal/plan/table"
	"github.com/drover/drover/orchestrator"
)

// Flags name the hook.
type Flags struct {
	target  string
	args    []string
	timeout time.Duration
}

// Add defines the flags, with note in front of their help.
func (f *Flags) Add(flags *pflag.FlagSet, note string) {
	flags.StringVar(&f.target, "hook", "", note+"`program` or http(s) URL that must accept each batch of moves, as JSON, before the old copies are deleted")
	flags.StringArrayVar(&f.args, "hook-arg", nil, note+"one `argument` for that program; may be repeated")
	flags.DurationVar(&f.timeout, "hook-timeout", time.Minute, note+"how long one call of the hook may take")
}

// Open checks the flags, and returns nil if they name no hook.
func (f *Flags) Open() (orchestrator.Announcer, error) {
	isURL := strings.Contains(f.target, "://")
	switch {
	case len(f.args) > 0 && (f.target == "" || isURL):
		return nil, errors.New("--hook-arg needs --hook to name a program")
	case f.target == "":
		return nil, nil
	case f.timeout <= 0:
		return nil, errors.New("--hook-timeout must be above 0")
	case isURL:
		// The message leaves the URL out, as it may hold a secret.
		if u, err := url.Parse(f.target); err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" {
			return nil, errors.New("--hook: want a URL such as https://HOST/PATH")
		}
		return hook{timeout: f.timeout, send: poster(f.target)}, nil
	}
	program, err := exec.LookPath(f.target)
	if err != nil {
		return nil, fmt.Errorf("--hook: %w; no shell is run, so give arguments with --hook-arg", err)
	}
	return hook{timeout: f.timeout, send: runner(program, f.args)}, nil
}

// sender delivers one batch.
type sender func(ctx context.Context, batch []byte) error

type hook struct {
	timeout time.Duration
	send    sender
}

// batch and move are what a hook receives: fields may be added, but not changed.
type batch struct {
	Term  uint64 `json:"term"`
	Moves []move `json:"moves"`
}

type move struct {
	Migration  uint64   `json:"migration"`
	Item       string   `json:"item"`
	ItemBase64 []byte   `json:"item_base64,omitempty"`
	Disks      []string `json:"disks"`
	Added      []string `json:"added"`
	Removed    []string `json:"removed"`
}

func (hook) Name() string { return "the cut-over hook" }

func (h hook) Announce(ctx context.Context, term orchestrator.Term, placements []orchestrator.Placement) error {
	// A hook has no fence of its own, so a deposed leader must not start a call.
	if err := term.Confirm(ctx); err != nil {
		return fmt.Errorf("confirm leadership: %w", err)
	}
	b := batch{Term: term.Number}
	for _, p := range placements {
		m := move{Migration: p.Migration, Item: p.Item, Disks: p.Disks, Added: append([]string{}, p.Added...), Removed: append([]string{}, p.Removed...)}
		if table.NeedsBase64(p.Item) {
			m.ItemBase64 = []byte(p.Item)
		}
		b.Moves = append(b.Moves, m)
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(b); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, h.timeout)
	defer cancel()
	err := h.send(ctx, text.Bytes())
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fmt.Errorf("it did not finish within %v", h.timeout)
	}
	return err
}
