package daemon

import (
	"context"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
)

// surviveSignals sets how a daemon ends, and how it does not.
func surviveSignals() {
	// A crash would exit with status 2, which stands for bad settings, and which the units do not restart.
	debug.SetTraceback("crash")

	// These come from a reload, a closed terminal, or a log that has lost its reader.
	// They are caught and not ignored, since a hook would inherit that.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGPIPE)
}

func catchHangUps() <-chan os.Signal {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	return hangUps
}

func onHangUp(ctx context.Context, hangUps <-chan os.Signal, do func()) {
	for {
		select {
		case <-hangUps:
			do()
		case <-ctx.Done():
			return
		}
	}
}
