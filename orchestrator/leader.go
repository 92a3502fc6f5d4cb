package orchestrator

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/drover/drover/orchestrator/internal/announce"
	"github.com/drover/drover/orchestrator/internal/draft"
	"github.com/drover/drover/orchestrator/internal/drive"
	"github.com/drover/drover/orchestrator/internal/fleet"
	"github.com/drover/drover/orchestrator/internal/journal"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/scan"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// leader holds the parts that work for one term of this node's leadership. Nothing in it outlives the term.
type leader struct {
	node      *Node
	machine   *machine.Machine
	journal   *journal.Journal
	fleet     *fleet.Fleet
	scanner   scan.Scanner
	drafter   draft.Drafter
	driver    *drive.Driver
	announcer *announce.Announcer

	// preview is the last plan shown to someone who is about to submit it.
	preview atomic.Pointer[keptPreview]
	picture atomic.Pointer[picture]

	warnGivenUp sync.Once

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

var driveModes = map[Mode]drive.Mode{Moving: drive.Moving, Starting: drive.Starting, Held: drive.Held}

// startLeader wires the parts together, in the direction in which the work flows.
func startLeader(n *Node, term uint64) *leader {
	l := &leader{node: n, machine: n.machine}
	l.ctx, l.stop = context.WithCancel(n.ctx)

	l.journal = &journal.Journal{Term: term, Log: n.consensus, Machine: n.machine, Count: n.metrics.countProgress, Notifies: n.config.Notify != nil}
	l.fleet = fleet.New(l.ctx, fleet.Config{
		Term:        term,
		Incarnation: n.consensus.Identity().Incarnation.GetNumber(),
		Records:     l.journal,
		Dial:        n.config.Agent,
		Embedded:    n.consensus.Alone(),
	})
	l.scanner = scan.Scanner{Fleet: l.fleet}
	l.drafter = draft.Drafter{Scanner: l.scanner, Agents: l.fleet, Announces: len(n.config.Announcers) > 0}
	l.announcer = announce.New(l.listeners(), n.config.Log)

	l.driver = drive.New(drive.Config{
		Machine:      n.machine,
		Journal:      l.journal,
		Fleet:        l.fleet,
		Drafter:      l.drafter,
		Announcer:    l.announcer,
		Log:          n.config.Log,
		Grace:        n.config.Grace,
		Patience:     n.config.Patience,
		DeleteGrace:  n.config.DeleteGrace,
		Mode:         n.driveMode,
		CheckServers: n.checkServers,
		NewObserver:  l.startPicture,
		CountRetry:   n.metrics.retries.Inc,
		TimeTransfer: n.metrics.timeTransfer,
	})

	if !n.consensus.Alone() {
		hasHistory := l.hasHistory()
		l.running.Go(func() { l.nameCluster(hasHistory) })
	}

	if n.config.Notify != nil {
		l.running.Go(l.sendNotices)
	}

	l.running.Go(l.fleet.Run)
	l.running.Go(func() { l.announcer.Run(l.ctx) })
	l.running.Go(func() { l.driver.Run(l.ctx) })
	return l
}

func (n *Node) driveMode() (drive.Mode, <-chan struct{}) {
	changed := n.changes.Next()
	if n.lastToMoveHasEnded() {
		return drive.Held, changed
	}
	return driveModes[Mode(n.mode.Load())], changed
}

func (n *Node) lastToMoveHasEnded() (ended bool) {
	n.machine.View(func(s *statev1.State) {
		last := machine.Find(s, n.lastToMove.Load())
		ended = last != nil && !machine.Unfinished(last)
	})
	return ended
}
