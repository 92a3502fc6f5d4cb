// Package hook tells an application's own index of each batch of moves, by
// running a program or posting to a URL, before the old copies are deleted.
package hook

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/pflag"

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
	send, err := NewSender("hook", f.target, f.args)
	if send == nil {
		return nil, err
	}
	if f.timeout <= 0 {
		return nil, errors.New("--hook-timeout must be above 0")
	}
	return newHook(f.timeout, send), nil
}

type hook struct {
	timeout time.Duration
	send    Sender

	// mu lets one announcement run at a time.
	mu    sync.Mutex
	limit batchLimit
}

func newHook(timeout time.Duration, send Sender) *hook {
	return &hook{timeout: timeout, send: send, limit: batchLimit{now: largestBatch, ceiling: largestBatch}}
}

func (*hook) Name() string { return "the cut-over hook" }

// Announce sends the placements in order, in as many batches as the hook needs.
func (h *hook) Announce(ctx context.Context, term orchestrator.Term, placements []orchestrator.Placement) error {
	h.mu.Lock()
	defer h.mu.Unlock()

	moves, err := encodeMoves(placements)
	if err != nil {
		return err
	}

	for len(moves) > 0 {
		batch, count := nextBatch(term.Number, moves, h.limit.now)
		err := h.call(ctx, term, batch)
		if errors.Is(err, errTooLarge) && count > 1 {
			h.limit.refuse(len(batch))
			continue
		}
		if err != nil {
			return err
		}
		moves = moves[count:]
	}

	h.limit.grow()
	return nil
}

func (h *hook) call(ctx context.Context, term orchestrator.Term, batch []byte) error {
	// A hook has no fence of its own, so a deposed leader must not start a call.
	if err := term.Confirm(ctx); err != nil {
		return fmt.Errorf("confirm leadership: %w", err)
	}

	ctx, cancel := context.WithTimeout(ctx, h.timeout)
	defer cancel()
	err := h.send(ctx, batch)
	if err == nil {
		return nil
	}

	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		h.limit.shrink(len(batch))
		return fmt.Errorf("it did not finish within %v", h.timeout)
	}

	// Some servers hang up on a large body before their 413 can be read.
	if errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET) {
		h.limit.shrink(len(batch))
	}
	return err
}
