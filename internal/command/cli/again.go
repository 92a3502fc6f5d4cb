package cli

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/drover/drover/internal/link"
)

// A command that is attached to another process's run must expect that process to exit at any moment.
// It then starts over, and opens the state itself or attaches to the next run.

var errRunEnded = errors.New("the droverctl that was moving data stopped answering; run this command again")

const (
	// maxStarts bounds the attempts, in case a process stays but drops every connection.
	maxStarts  = 100
	startPause = 50 * time.Millisecond
)

// with runs a command's work in a session, and perhaps again in another. Host may be nil.
func (a *app) with(ctx context.Context, why purpose, host *hostFlags, work func(*session) error) error {
	return a.again(ctx, func() error { return a.withOnce(ctx, why, host, work) })
}

// again repeats an attempt that ends in errRunEnded, unless it has written a part of its result.
// An attempt may have been carried out unanswered, so a change that must not be made twice carries a.requestID.
func (a *app) again(ctx context.Context, attempt func() error) error {
	for starts := 1; ; starts++ {
		written := a.stdout.written
		err := attempt()
		if !errors.Is(err, errRunEnded) {
			return err
		}

		if a.stdout.written > written || starts == maxStarts {
			return errors.New(err.Error()) // no longer errRunEnded, so that no caller repeats it either
		}
		if err := link.Sleep(ctx, startPause); err != nil {
			return err
		}
	}
}

// hasLostRun reports whether err says that the connection to the other process broke.
func (s *session) hasLostRun(err error) bool {
	return s.attached() && link.IsBreak(err)
}

type countingWriter struct {
	next    io.Writer
	written int
}

func (w *countingWriter) Write(p []byte) (int, error) {
	w.written += len(p)
	return w.next.Write(p)
}
