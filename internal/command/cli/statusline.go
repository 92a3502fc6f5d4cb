package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"
	"unicode"

	"golang.org/x/term"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/progress"
)

const (
	// Work that ends sooner than this shows no progress. Without a terminal each line stays, perhaps in a mail, so the wait is longer.
	terminalDelay = 500 * time.Millisecond
	plainDelay    = 5 * time.Second
)

// statusLine is standard error. On a terminal it has a last line that is rewritten, and that gives way to any other output.
type statusLine struct {
	out io.Writer
	// width is nil unless out is a terminal.
	width func() int

	mu    sync.Mutex
	shown bool
}

func newStatusLine() *statusLine {
	line := &statusLine{out: os.Stderr}
	if term.IsTerminal(int(os.Stderr.Fd())) && os.Getenv("TERM") != "dumb" {
		line.width = terminalWidth
	}
	return line
}

func (l *statusLine) isTerminal() bool { return l.width != nil }

func terminalWidth() int {
	const usual = 80

	width, _, err := term.GetSize(int(os.Stderr.Fd()))
	if err != nil || width < 2 {
		return usual
	}
	return width
}

const eraseLine = "\r\x1b[K"

func (l *statusLine) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()

	l.erase()
	return l.out.Write(p)
}

// set shows a line of progress. The work does not depend on that, so a failure is ignored.
func (l *statusLine) set(text string) {
	l.mu.Lock()
	defer l.mu.Unlock()

	if !l.isTerminal() {
		_, _ = fmt.Fprintln(l.out, text)
		return
	}

	// A line that wraps could not be erased.
	l.shown = true
	_, _ = io.WriteString(l.out, eraseLine+cut(text, l.width()-1))
}

// cut fits text into columns. Any character but an ASCII one may be two columns wide.
func cut(text string, columns int) string {
	for i, r := range text {
		columns--
		if r > unicode.MaxASCII {
			columns--
		}
		if columns < 0 {
			return text[:i]
		}
	}
	return text
}

// follow shows what current returns, again and again, until stop is called. Current may return nil.
func (l *statusLine) follow(ctx context.Context, current func(context.Context) *droverv1.Phase) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var following sync.WaitGroup
	following.Go(func() { l.poll(ctx, current) })

	return func() {
		cancel()
		following.Wait()
		l.clear()
	}
}

func (l *statusLine) clear() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.erase()
}

// erase is called with the lock held.
func (l *statusLine) erase() {
	if l.shown {
		l.shown = false
		_, _ = io.WriteString(l.out, eraseLine) // nothing depends on it
	}
}

func (l *statusLine) poll(ctx context.Context, current func(context.Context) *droverv1.Phase) {
	began := time.Now()
	pause := plainDelay
	if l.isTerminal() {
		pause = terminalDelay
	}

	for link.Sleep(ctx, pause) == nil {
		phase := current(ctx)
		if ctx.Err() != nil {
			return
		}
		if phase == nil {
			phase = &droverv1.Phase{Name: "working", Seconds: time.Since(began).Seconds()}
		}
		l.set(capitalised(show.Phase(phase)))

		pause *= lineGrowth
		if l.isTerminal() {
			pause = pollTime
		}
	}
}

func capitalised(text string) string {
	first := min(len(text), 1)
	return strings.ToUpper(text[:first]) + text[first:]
}

// begin shows a phase of this process's own work until stop is called.
func (l *statusLine) begin(ctx context.Context, name string, total int) (phase *progress.Phase, stop func()) {
	var tracker progress.Tracker
	phase = progress.Begin(progress.With(ctx, &tracker), name, total)
	return phase, l.follow(ctx, func(context.Context) *droverv1.Phase { return tracker.Current() })
}
