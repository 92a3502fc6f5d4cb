package modeltest

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/storage"
	"github.com/drover/drover/storage/storagetest"
)

const (
	pageSize = 4096
	// largeSize is cut into ranges at this bandwidth.
	largeSize = 140_000
	bandwidth = 200_000
	roomy     = 600_000
)

// world is one server, its agents and their disks, and all that the test knows about them.
type world struct {
	t     *testing.T
	began time.Time
	// script makes the choices of the test's own goroutine.
	script *rand.Rand

	stores []*store
	disks  []*disk
	hosts  []*host
	// tight is set if the first two disks are full, so that a swap between them needs parking.
	tight       bool
	deleteGrace time.Duration
	raftStore   *raft.InmemStore
	raftImages  *raft.InmemSnapshotStore
	// background counts the goroutines that restart processes and carry streams.
	background sync.WaitGroup

	// mu guards the rest, and the fields of stores and hosts that change.
	mu sync.Mutex
	// dice makes the choices of applications and traps.
	dice   *rand.Rand
	server *server
	ledger ledger
	// episode is the one under way, or nil. past are those before it.
	episode *episode
	past    []*episode
	traps   []*trap
	// announcerBack is when the announcer's outage ends.
	announcerBack time.Time
	// serial makes versions, names and request IDs unique.
	serial int
	trace  []string
}

// store is a filesystem. It shows as one disk, or as two if it has a view.
type store struct {
	*storagetest.Memory
	name  string
	host  *host
	disks []string
	// traced is what the trace last said that it holds, and stirred is set if Drover may have changed that.
	traced  map[string]bool
	stirred bool
}

type disk struct {
	agent.Disk
	store *store
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{
		t:          t,
		began:      time.Now(),
		script:     rand.New(rand.NewPCG(seed, 1)),
		dice:       rand.New(rand.NewPCG(seed, 2)),
		raftStore:  raft.NewInmemStore(),
		raftImages: raft.NewInmemSnapshotStore(),
		ledger:     newLedger(),
	}
	w.tight = w.script.IntN(4) == 0
	w.deleteGrace = pick(w.script, []time.Duration{0, 0, 300 * time.Millisecond})

	for i := range 1 + w.script.IntN(2) {
		w.hosts = append(w.hosts, &host{name: fmt.Sprint("h", i)})
	}
	for i := range 3 {
		w.addStore(w.hosts[i%len(w.hosts)])
	}
	switch fourth := w.script.IntN(4); {
	case fourth == 0 && enabled(views):
		viewed := pick(w.script, w.stores)
		w.addDisk(viewed, storage.Config{FS: viewed.View()})
	case fourth > 1:
		w.addStore(pick(w.script, w.hosts))
	}

	w.populate()
	for _, s := range w.stores {
		s.SetHook(func(call string) error {
			w.onCall(s, call)
			return nil
		})
	}
	return w
}

func (w *world) addStore(h *host) {
	memory := storagetest.NewMemory(storagetest.Quirks{BatchSync: w.script.IntN(2) == 0})
	s := &store{Memory: memory, name: fmt.Sprint("d", len(w.disks)), host: h}
	w.stores = append(w.stores, s)
	h.stores = append(h.stores, s)
	w.addDisk(s, storage.Config{FS: memory})
}

func (w *world) addDisk(s *store, config storage.Config) {
	d := &disk{store: s}
	d.Disk = agent.Disk{
		Name: fmt.Sprint("d", len(w.disks)), Host: s.host.name, Storage: config,
		Slots: 1 + w.script.IntN(2), Bandwidth: bandwidth, Capacity: roomy,
	}
	w.disks = append(w.disks, d)
	s.disks = append(s.disks, d.Name)
	w.logf("disk %s on host %s shows the files of %s", d.Name, d.Host, s.name)
}

// populate writes the first files, some with a replica or a second name.
func (w *world) populate() {
	if w.tight {
		w.fillTwoDisks()
		return
	}

	for i := range 5 + w.script.IntN(5) {
		size := pick(w.script, smallSizes)
		if i == 0 && w.script.IntN(3) == 0 {
			size = largeSize
		}
		name := w.freshName()
		order := w.script.Perm(len(w.stores))
		first := w.stores[order[0]]
		w.apply(first, "create "+name, func(fs files) error { return fs.save(name, w.freshContent(size)) })

		switch extra := w.script.IntN(8); {
		case extra < 2:
			w.copyFile(first, name, w.stores[order[1]])
		case extra == 2 && enabled(links):
			w.linkFile(first, name)
		}
	}
}

func (w *world) fillTwoDisks() {
	const count = 3
	for _, d := range w.disks[:2] {
		d.Capacity = count * pageSize
		for range count {
			name := w.freshName()
			w.apply(d.store, "create "+name, func(fs files) error { return fs.save(name, w.freshContent(pageSize)) })
		}
	}
}

func (w *world) diskNamed(name string) *disk {
	for _, d := range w.disks {
		if d.Name == name {
			return d
		}
	}
	panic("there is no disk " + name)
}

// viewed returns the stores that have a view.
func (w *world) viewed() storeSet {
	set := storeSet{}
	for _, s := range w.stores {
		if len(s.disks) > 1 {
			set[s] = true
		}
	}
	return set
}

// locked runs a step of the test's own between Drover's filesystem calls.
func (w *world) locked(step func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	step()
}

func (w *world) next() int {
	w.serial++
	return w.serial
}

func pick[T any](random *rand.Rand, choices []T) T {
	return choices[random.IntN(len(choices))]
}

// upTo returns a time between a millisecond and the limit.
func upTo(random *rand.Rand, limit time.Duration) time.Duration {
	return time.Duration(1+random.Int64N(limit.Milliseconds())) * time.Millisecond
}
