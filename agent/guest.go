package agent

import (
	"context"

	"github.com/drover/drover/storage"
)

// guest is one job that gives way to other programs. It tells its gate when it may be using the drives, so that it is not
// taken for one of them. It belongs to one goroutine. A nil guest gives way to nobody.
type guest struct{ gate *gate }

func newGuest(gate *gate) *guest {
	if gate == nil {
		return nil
	}
	return &guest{gate: gate}
}

// do carries out a job's work, as a guest if it is one.
func (j job) do(how admission, work func(job) error) error {
	g := j.guest
	if g == nil {
		return work(j)
	}

	g.gate.join()
	defer g.gate.leave()

	pace := j.options.Pace
	j.options.Pace = func(ctx context.Context, n int) error {
		return g.rest(ctx, func() error { return pace(ctx, n) })
	}
	j.options.GiveWay = g.giveWay
	doWork := func() error { return work(j) }

	// These only look, for a job elsewhere that is past its own gate and must not wait long.
	if how == follow || how == watch {
		return g.use(doWork)
	}
	return g.wake(j.ctx, doWork)
}

// rest calls wait, which does not use the drives, and then waits at the gate.
func (g *guest) rest(ctx context.Context, wait func() error) error {
	if g == nil {
		return wait()
	}

	g.gate.countWorking(-1)
	defer g.gate.countWorking(1)

	if err := wait(); err != nil {
		return err
	}
	return g.gate.wait(ctx)
}

// wake waits at the gate, and then uses the drives.
func (g *guest) wake(ctx context.Context, work func() error) error {
	if err := g.gate.wait(ctx); err != nil {
		return err
	}
	return g.use(work)
}

func (g *guest) use(work func() error) error {
	g.gate.countWorking(1)
	defer g.gate.countWorking(-1)
	return work()
}

func (g *guest) giveWay(ctx context.Context) error {
	return g.rest(ctx, func() error { return nil })
}

// mayGoOn is for work that would rather stop than wait.
func (g *guest) mayGoOn() bool { return g == nil || g.gate.isWideOpen() }

// sending returns a source that rests whenever its receiver has the word.
func (g *guest) sending(source storage.Source) storage.Source {
	if g == nil {
		return source
	}
	return sendingGuest{source, g}
}

type sendingGuest struct {
	storage.Source
	guest *guest
}

func (s sendingGuest) Send(ctx context.Context, wants []storage.Want, sink storage.Sink) error {
	rest := func(call func() error) error { return s.guest.rest(ctx, call) }
	return s.Source.Send(ctx, wants, wrappedSink{sink, rest})
}

// receiving returns a source during whose sending the receiver rests, but for when it is given something.
func (g *guest) receiving(source storage.Source) storage.Source {
	if g == nil {
		return source
	}
	return receivingGuest{source, g}
}

type receivingGuest struct {
	storage.Source
	guest *guest
}

func (r receivingGuest) Send(ctx context.Context, wants []storage.Want, sink storage.Sink) error {
	wake := func(call func() error) error { return r.guest.wake(ctx, call) }
	return r.guest.rest(ctx, func() error { return r.Source.Send(ctx, wants, wrappedSink{sink, wake}) })
}

// wrappedSink makes each call of a sink through around.
type wrappedSink struct {
	sink   storage.Sink
	around func(call func() error) error
}

func (w wrappedSink) Begin(piece int, header *storage.Header) error {
	return w.around(func() error { return w.sink.Begin(piece, header) })
}

func (w wrappedSink) Data(offset int64, p []byte) error {
	return w.around(func() error { return w.sink.Data(offset, p) })
}

func (w wrappedSink) End(piece int, digest storage.Digest, fault *storage.Fault) error {
	return w.around(func() error { return w.sink.End(piece, digest, fault) })
}
