package orchestrator

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/storage/storagetest"
)

var (
	seeds     = flag.Uint64("seeds", 100, "how many seeds TestSimulation runs")
	firstSeed = flag.Uint64("seed", 1, "the first of them")
)

// TestSimulation moves files there and back while everything fails. The seed
// fixes the layout and the faults; goroutines interleave as they will, so a
// failure may take several runs of its seed to show again.
func TestSimulation(t *testing.T) {
	count := *seeds
	if testing.Short() {
		count = min(count, 20)
	}
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("again: go test ./orchestrator -run TestSimulation -seed %d -seeds 1 -count 20", seed)
				}
			})
			random := rand.New(rand.NewPCG(seed, 1))
			slots := func() int { return 1 + random.IntN(3) }
			simulate(t, seed, Config{Grace: 3 * time.Second}, [][]int{{slots(), slots()}, {slots()}, {slots()}, {slots()}}, func(w *world) { weather(w, random) })
		})
	}
}

var aboutOfflineCopy = regexp.MustCompile(`^(its move is unfinished|it may also be on|disk d. is offline, and may hold)`)

func weather(w *world, random *rand.Rand) {
	names := slices.Sorted(maps.Keys(w.disks))
	pick := func(most int) (disks []string) {
		for _, i := range random.Perm(len(names))[:1+random.IntN(most)] {
			disks = append(disks, names[i])
		}
		slices.Sort(disks)
		return disks
	}
	start, target := layout{}, layout{}
	for i := range 14 {
		item, size := fmt.Sprintf("dir%d/item%d", i%3, i), random.IntN(20_000)
		if i < 3 {
			size += 150_000
		}
		start[item], target[item] = pick(2), pick(2)
		w.put(item, size, start[item]...)
	}
	w.checking.Store(true)
	w.allowPartials = true
	w.start()
	options := &droverv1.Options{StrictRounds: random.IntN(4) == 0, TrustReplicas: random.IntN(3) == 0, WholeItems: random.IntN(5) == 0}

	run := func(goal *droverv1.Goal) *droverv1.Migration {
		id := w.submit(goal, options)
		urgent := w.storm(id, partOf(goal), random)
		m := w.awaitEnd(id)
		// A drain does not wait for a destination that it has replaced, and lists what that may hold.
		unexpected := func(p *droverv1.Problem) bool {
			return goal.GetDrain() == nil || !aboutOfflineCopy.MatchString(p.Reason)
		}
		if m.State == "cancelled" || slices.ContainsFunc(m.Problems, unexpected) {
			w.t.Fatalf("the migration ended as %v", m)
		}

		// Nor does an urgent migration wait for a copy that another was to delete.
		for _, id := range urgent {
			for _, p := range w.awaitEnd(id).Problems {
				if !aboutOfflineCopy.MatchString(p.Reason) {
					w.t.Errorf("urgent migration %d lists %v", id, p)
				}
				m.Problems = append(m.Problems, p)
			}
		}

		time.Sleep(3 * link.HeartbeatInterval) // for restarted agents to claim their disks
		w.awaitDisks()
		if m.BytesMoved > m.BytesTotal || m.ItemsMoved > m.ItemsTotal {
			w.t.Errorf("progress overshot: %v", m)
		}
		w.checkPromise()
		return m
	}
	run(target.goal())
	w.wantLayout(target)

	// Late orders of the first migration now meet copies that they would delete.
	if drained := names[random.IntN(len(names))]; random.IntN(2) == 0 {
		m := run(drainOf(drained))
		for item, disks := range w.layout() {
			listed := slices.ContainsFunc(m.Problems, func(p *droverv1.Problem) bool { return string(p.Item) == item || len(p.Item) == 0 })
			extra := len(disks) > len(target[item]) && !listed
			if slices.Contains(disks, drained) || len(disks) < len(target[item]) || extra || target[item] == nil {
				w.t.Errorf("after draining %s, %s is on %v; it was on %v; the migration is %v", drained, item, disks, target[item], m)
			}
		}
	} else {
		run(start.goal())
		w.wantLayout(start)
	}
}

// partOf returns the same goal for the items in dir0 only.
func partOf(goal *droverv1.Goal) *droverv1.Goal {
	part := proto.CloneOf(goal)
	if drain := part.GetDrain(); drain != nil {
		drain.Selection = &droverv1.Selection{IncludeText: []string{"dir0"}}
		return part
	}

	target := part.GetTarget()
	rows := slices.IndexFunc(target.Items, func(item []byte) bool { return !bytes.HasPrefix(item, []byte("dir0/")) })
	target.Items = target.Items[:rows]
	target.Disks = target.Disks[:rows]
	return part
}

// storm strikes a few times while a migration runs. It returns once all has healed, with the urgent migrations that it has submitted.
func (w *world) storm(id uint64, urgentGoal *droverv1.Goal, random *rand.Rand) (urgent []uint64) {
	setStormy := func(stormy bool) {
		w.net.mu.Lock()
		defer w.net.mu.Unlock()
		w.net.stormy = stormy
	}
	setStormy(true)
	var healing sync.WaitGroup
	var down sync.Map
	for range 2 + random.IntN(6) {
		time.Sleep(time.Duration(random.IntN(1500)) * time.Millisecond)
		lasts, kind := time.Duration(random.IntN(12_000))*time.Millisecond, random.IntN(16)
		server, a, other := w.servers[random.IntN(3)], w.agents[random.IntN(len(w.agents))], w.agents[random.IntN(len(w.agents))]
		if leader := w.leader(); random.IntN(3) > 0 && leader != nil {
			server = leader
		}
		lottery, slots := rand.New(rand.NewPCG(random.Uint64(), 2)), uint32(1+random.IntN(3))
		// strike leaves alone a host that is down already.
		strike := func(host string, begin, end func()) {
			if _, taken := down.LoadOrStore(host, true); !taken {
				healing.Go(func() {
					begin()
					time.Sleep(lasts)
					end()
					down.Delete(host)
				})
			}
		}
		cut := func(x, y string) {
			strike(x+"/"+y, func() { w.net.sever(x, y, 1) }, func() { w.net.sever(x, y, -1) })
		}
		killServer := func(s *simServer) { strike(s.name, func() { w.stopServer(s) }, func() { w.startServer(s) }) }
		powerCut := func(a *simAgent, lottery *rand.Rand) {
			strike(a.name, func() { w.stopAgent(a, func(m *storagetest.Memory) { m.Crash(lottery) }) }, func() { w.startAgent(a) })
		}
		switch kind {
		case 0:
			killServer(server)
		case 1:
			strike(a.name, func() { w.stopAgent(a, (*storagetest.Memory).Kill) }, func() { w.startAgent(a) })
		case 2:
			powerCut(a, lottery)
		case 3:
			strike(a.name, func() { w.freeze(a) }, func() { w.unfreeze(a) })
		case 4:
			// Frozen between its last check and its delete.
			freezeAtDelete := storagetest.Hook(func(call string) error {
				if call == "Take" {
					w.freeze(a)
				}
				return nil
			})
			strike(a.name, func() { a.disks[0].onCall.Store(&freezeAtDelete) }, func() {
				a.disks[0].onCall.Store(nil)
				time.Sleep(time.Millisecond) // for a hook that is running
				w.unfreeze(a)
			})
		case 5:
			cut(server.name, "")
		case 6:
			cut(server.name, a.name)
		case 7:
			cut(a.name, other.name)
		case 8:
			for _, s := range w.servers {
				killServer(s)
			}
			for _, a := range w.agents {
				powerCut(a, nil)
			}
		case 9:
			// Both fail if the migration has ended.
			strike("operator", func() { _, _ = w.steer(id, droverv1.SteerRequest_ACTION_PAUSE) }, func() { _, _ = w.steer(id, droverv1.SteerRequest_ACTION_RESUME) })
		case 10:
			d := a.disks[0]
			d.mostSlots.Store(max(d.mostSlots.Load(), int32(slots)))
			healing.Go(func() {
				if _, err := ask(w, droverv1.ControlServiceHandler.SetDisk, &droverv1.SetDiskRequest{Name: d.Name, Slots: &slots, RequestId: w.requestID()}); err != nil {
					w.t.Error(err)
				}
			})
		case 11:
			strike(server.name, func() { snapshotAll(server.run.Load().node) }, func() {})
		case 12:
			strike(a.name, func() { a.firewalled.Store(true) }, func() { a.firewalled.Store(false) })
		case 13:
			lasts *= 3 // so that some hang for long enough to count as offline
			var mend func()
			strike(a.name, func() { mend = a.disks[0].hang("Take", "Rename", "WriteAt", "ReadAt") }, func() { mend() })
		case 14:
			strike(a.name, func() { w.reload(a, a.disks[1:]) }, func() { w.reload(a, a.disks) })
		case 15:
			strike("emergency", func() {
				// A scan beside a running migration can miss an item, which refuses the goal.
				request := &droverv1.SubmitRequest{Goal: urgentGoal, Urgent: true, RequestId: w.requestID()}
				if m, err := ask(w, droverv1.ControlServiceHandler.Submit, request); err == nil {
					urgent = append(urgent, m.Id)
				}
			}, func() {})
		}
	}
	healing.Wait()
	setStormy(false)
	return urgent
}

// reload gives a running agent a table of these disks.
func (w *world) reload(a *simAgent, disks []*simDisk) {
	var rows []agent.Disk
	for _, d := range disks {
		rows = append(rows, d.Disk)
	}
	if err := a.run.Load().agent.Reload(rows); err != nil {
		w.t.Error(err)
	}
}

// snapshotAll leaves no log behind the snapshot, so that a lagging follower has to install it.
func snapshotAll(n *Node) {
	_ = n.consensus.Compact(0) // there may be nothing new
}
