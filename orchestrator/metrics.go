package orchestrator

import (
	"time"

	"github.com/hashicorp/raft"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/drover/drover/internal/plan/timetable"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// metrics has counters of what this process did as leader, and reads its gauges from the state at each scrape.
type metrics struct {
	node                            *Node
	bytes, items, problems, retries prometheus.Counter
	transfers                       prometheus.Histogram
}

func gauge(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("drover_"+name, help, labels, nil)
}

var (
	raftRole       = gauge("raft_role", "1 for the role that this server has.", "role")
	raftHasLeader  = gauge("raft_has_leader", "1 if this server knows a leader.")
	raftTerm       = gauge("raft_term", "The current raft term.")
	migrations     = gauge("migrations", "Migrations in the history and the queue.", "state")
	rounds         = gauge("migration_rounds", "Rounds in the plan of the current or latest migration.")
	lowerBound     = gauge("migration_rounds_lower_bound", "The fewest rounds that any schedule of its transfers could have.")
	round          = gauge("migration_round", "The round that it has reached, from 0. From the leader only.")
	plannedBytes   = gauge("migration_planned_bytes", "The bytes that it is to move.")
	doneBytes      = gauge("migration_done_bytes", "The bytes that it has moved.")
	plannedItems   = gauge("migration_planned_items", "The items that it is to move.")
	doneItems      = gauge("migration_done_items", "The items that it has moved.")
	problemItems   = gauge("migration_problems", "The problems that it has listed.")
	scheduledOff   = gauge("migration_timetable_off", "1 while its timetable says off.")
	secondsLeft    = gauge("migration_remaining_seconds", "Its estimated time left, where known. From the leader only.")
	diskOnline     = gauge("disk_online", "1 if the disk can take orders. From the leader only.", "disk")
	diskSlots      = gauge("disk_slots", "The disk's slots. From the leader only.", "disk")
	diskTransfers  = gauge("disk_active_transfers", "Slots in use, as last reported. From the leader only.", "disk")
	diskBandwidth  = gauge("disk_bandwidth_bytes_per_second", "The disk's limit; 0 is none. From the leader only.", "disk")
	diskCapacity   = gauge("disk_capacity_bytes", "The disk's size. From the leader only.", "disk")
	diskUsed       = gauge("disk_used_bytes", "The space in use. From the leader only.", "disk")
	raftRoleLabels = map[raft.RaftState]string{raft.Follower: "follower", raft.Candidate: "candidate", raft.Leader: "leader"}
)

func newMetrics(n *Node) *metrics {
	factory := promauto.With(n.config.Metrics)
	counter := func(name, help string) prometheus.Counter {
		return factory.NewCounter(prometheus.CounterOpts{Name: "drover_" + name + "_total", Help: help})
	}
	m := &metrics{
		node:     n,
		bytes:    counter("moved_bytes", "Bytes that became durable under their real names."),
		items:    counter("moved_items", "Items that reached their target."),
		problems: counter("problems", "Problems listed."),
		retries:  counter("retries", "Orders that were tried again."),
		transfers: factory.NewHistogram(prometheus.HistogramOpts{
			Name: "drover_transfer_duration_seconds", Help: "The time of each attempt at a transfer.", Buckets: prometheus.ExponentialBuckets(0.01, 3, 10),
		}),
	}
	if n.config.Metrics != nil {
		n.config.Metrics.MustRegister(m)
	}
	return m
}

func (m *metrics) count(p *statev1.Progress) {
	var bytes int64
	for _, e := range p.Evidence {
		if e.Kind == statev1.Evidence_KIND_PLACED {
			bytes += e.Bytes
		}
	}
	m.bytes.Add(float64(bytes))
	m.items.Add(float64(p.Items))
	m.problems.Add(float64(len(p.Problems)))
}

// Describe names nothing, as the gauges that exist depend on the role.
func (m *metrics) Describe(chan<- *prometheus.Desc) {}

func one(is bool) float64 {
	if is {
		return 1
	}
	return 0
}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	var all []prometheus.Metric
	set := func(desc *prometheus.Desc, value float64, labels ...string) {
		all = append(all, prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...))
	}
	n := m.node
	for state, label := range raftRoleLabels {
		set(raftRole, one(n.raft.State() == state), label)
	}
	set(raftHasLeader, one(n.Ready() == nil))
	set(raftTerm, float64(n.raft.CurrentTerm()))
	var id uint64
	n.machine.View(func(s *statev1.State) {
		count, latest := map[string]int{}, machine.Head(s)
		for _, migration := range s.Migrations {
			count[stateOf(migration)]++
		}
		for _, state := range states {
			set(migrations, float64(count[state]), state)
		}
		limit, _ := timetableOf(latest.GetOptions()).At(time.Now())
		set(scheduledOff, one(limit == timetable.Off))
		if latest == nil && len(s.Migrations) > 0 {
			latest = s.Migrations[len(s.Migrations)-1]
		}
		id = latest.GetId()
		set(rounds, float64(latest.GetRounds()))
		set(lowerBound, float64(latest.GetLowerBound()))
		set(plannedBytes, float64(latest.GetBytesTotal()))
		set(doneBytes, float64(latest.GetBytesPlaced()+latest.GetBytesStaged()))
		set(plannedItems, float64(latest.GetItemsTotal()))
		set(doneItems, float64(latest.GetItemsMoved()))
		set(problemItems, float64(latest.GetProblemCount()))
	})
	if l := n.leader.Load(); l != nil {
		live := l.describe(id, 0)
		if set(round, float64(live.Round)); live.SecondsLeft != nil {
			set(secondsLeft, *live.SecondsLeft)
		}
		for _, record := range l.disks() {
			d := l.describeDisk(record, false)
			set(diskOnline, one(d.Online), d.Name)
			set(diskSlots, float64(d.Slots), d.Name)
			set(diskTransfers, float64(d.ActiveTransfers), d.Name)
			set(diskBandwidth, float64(d.Bandwidth), d.Name)
			set(diskCapacity, float64(d.Capacity), d.Name)
			set(diskUsed, float64(d.Used), d.Name)
		}
	}
	// Sent only now, so that a slow scraper cannot hold the state's lock.
	for _, metric := range all {
		out <- metric
	}
}
