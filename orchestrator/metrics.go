package orchestrator

import (
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/drover/drover/internal/plan/timetable"
	"github.com/drover/drover/orchestrator/internal/fleet"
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
	raftRole      = gauge("raft_role", "1 for the role that this server has.", "role")
	raftHasLeader = gauge("raft_has_leader", "1 if this server knows a leader.")
	raftTerm      = gauge("raft_term", "The current raft term.")
	raftLag       = gauge("raft_lag_entries", "The entries that this server lacks, once it has been behind the leader for 5 s.")
	raftVoters    = gauge("raft_voters", "The servers that have a vote. From the leader only.")
	raftSpare     = gauge("raft_spare_voters", "How many more of them a quorum could lose. From the leader only.")
	unreachable   = gauge("unreachable_agents", "The agents that report, but cannot be reached. From the leader only.")
	announcers    = gauge("announcers_waited_for", "How many of etcd and the hook are failing or slow. From the leader only.")
	incompleteAt  = gauge("last_incomplete_timestamp_seconds", "When a migration last ended incomplete, or 0.")
	migrations    = gauge("migrations", "Migrations in the history and the queue.", "state")
	rounds        = gauge("migration_rounds", "Rounds in the plan of the current or latest migration.")
	lowerBound    = gauge("migration_rounds_lower_bound", "The fewest rounds that any schedule of its transfers could have.")
	round         = gauge("migration_round", "The round that it has reached, from 0. From the leader only.")
	plannedBytes  = gauge("migration_planned_bytes", "The bytes that it is to move.")
	doneBytes     = gauge("migration_done_bytes", "The bytes that it has moved.")
	plannedItems  = gauge("migration_planned_items", "The items that it is to move.")
	doneItems     = gauge("migration_done_items", "The items that it has moved.")
	problemItems  = gauge("migration_problems", "The problems that it has listed.")
	scheduledOff  = gauge("migration_timetable_off", "1 while its timetable says off.")
	secondsLeft   = gauge("migration_remaining_seconds", "Its estimated time left, where known. From the leader only.")
	diskOnline    = gauge("disk_online", "1 if the disk can take orders. From the leader only.", "disk")
	diskSlots     = gauge("disk_slots", "The disk's slots. From the leader only.", "disk")
	diskTransfers = gauge("disk_active_transfers", "Slots in use, as last reported. From the leader only.", "disk")
	diskBandwidth = gauge("disk_bandwidth_bytes_per_second", "The disk's limit; 0 is none. From the leader only.", "disk")
	diskCapacity  = gauge("disk_capacity_bytes", "The disk's size. From the leader only.", "disk")
	diskUsed      = gauge("disk_used_bytes", "The space in use. From the leader only.", "disk")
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

func (m *metrics) timeTransfer(took time.Duration) { m.transfers.Observe(took.Seconds()) }

func (m *metrics) countProgress(p *statev1.Progress) {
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

// Collect sends only once it has read everything, so that a slow scraper cannot hold the state's lock.
func (m *metrics) Collect(out chan<- prometheus.Metric) {
	var all gauges
	all.readRaft(m.node)

	var latest uint64
	m.node.machine.View(func(s *statev1.State) { latest = all.readMigrations(s) })
	if l := m.node.leader.Load(); l != nil {
		all.readLeader(l, latest)
		all.readHealth(l)
	}

	for _, metric := range all {
		out <- metric
	}
}

// gauges are those of one scrape.
type gauges []prometheus.Metric

func (g *gauges) set(desc *prometheus.Desc, value float64, labels ...string) {
	*g = append(*g, prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...))
}

func (g *gauges) readRaft(n *Node) {
	role := n.consensus.Role()
	for _, label := range []string{"follower", "candidate", "leader"} {
		g.set(raftRole, one(role == label), label)
	}

	g.set(raftHasLeader, one(n.knowsLeader()))
	g.set(raftTerm, float64(n.consensus.Term()))

	lag, _ := n.lag()
	g.set(raftLag, float64(lag))
}

// readMigrations returns the ID of the current or latest migration, which most gauges are about.
func (g *gauges) readMigrations(s *statev1.State) uint64 {
	count := map[string]int{}
	for _, migration := range s.Migrations {
		count[stateName(migration)]++
	}
	for _, state := range stateNames {
		g.set(migrations, float64(count[state]), state)
	}

	g.set(incompleteAt, float64(lastIncomplete(s)))

	latest := machine.Head(s)
	limit, _ := timetable.Of(latest.GetOptions()).At(time.Now())
	g.set(scheduledOff, one(limit == timetable.Off))

	if latest == nil && len(s.Migrations) > 0 {
		latest = s.Migrations[len(s.Migrations)-1]
	}
	g.set(rounds, float64(latest.GetRounds()))
	g.set(lowerBound, float64(latest.GetLowerBound()))
	g.set(plannedBytes, float64(latest.GetBytesTotal()))
	g.set(doneBytes, float64(latest.GetBytesPlaced()+latest.GetBytesStaged()))
	g.set(plannedItems, float64(latest.GetItemsTotal()))
	g.set(doneItems, float64(latest.GetItemsMoved()))
	g.set(problemItems, float64(latest.GetProblemCount()))
	return latest.GetId()
}

func lastIncomplete(s *statev1.State) (at int64) {
	for _, m := range s.Migrations {
		if machine.StateOf(m) == machine.Incomplete && len(m.Events) > 0 {
			at = max(at, m.Events[len(m.Events)-1].Time.GetSeconds())
		}
	}
	return at
}

func (g *gauges) readHealth(l *leader) {
	if spare, voters := l.node.health.spareVoters(); voters > 0 {
		g.set(raftVoters, float64(voters))
		g.set(raftSpare, float64(spare))
	}

	cutOff := slices.DeleteFunc(l.fleet.Agents(), func(a fleet.Agent) bool { return !a.Unreachable })
	g.set(unreachable, float64(len(cutOff)))
	g.set(announcers, float64(len(l.announcer.Waits())))
}

func (g *gauges) readLeader(l *leader, latest uint64) {
	live := l.describe(latest, 0)
	g.set(round, float64(live.Round))
	if live.SecondsLeft != nil {
		g.set(secondsLeft, *live.SecondsLeft)
	}

	for _, record := range l.fleet.Records() {
		disk := l.fleet.Describe(record)
		g.set(diskOnline, one(disk.Online), disk.Name)
		g.set(diskSlots, float64(disk.Slots), disk.Name)
		g.set(diskTransfers, float64(disk.ActiveTransfers), disk.Name)
		g.set(diskBandwidth, float64(disk.Bandwidth), disk.Name)
		g.set(diskCapacity, float64(disk.Capacity), disk.Name)
		g.set(diskUsed, float64(disk.Used), disk.Name)
	}
}
