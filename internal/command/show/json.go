package show

import (
	"encoding/base64"
	"slices"
	"strings"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/table"
)

// These types are the --json contract: fields may be added, but not changed.

// ProblemJSON is an item and what holds it up.
type ProblemJSON struct {
	Item       string `json:"item"`
	ItemBase64 []byte `json:"item_base64,omitempty"`
	Reason     string `json:"reason"`
	// Skipped marks one that is no failure.
	Skipped bool `json:"skipped,omitempty"`
}

func problemJSON(item []byte, reason string) ProblemJSON {
	p := ProblemJSON{Item: string(item), Reason: reason}
	if len(item) > 0 && table.NeedsBase64(p.Item) {
		p.ItemBase64 = item
	}
	return p
}

// each converts a list, and gives an empty one where JSON would have null.
func each[T, J any](all []T, convert func(T) J) []J {
	converted := make([]J, len(all))
	for i, one := range all {
		converted[i] = convert(one)
	}
	return converted
}

// ProblemsJSON converts problems.
func ProblemsJSON(problems []*droverv1.Problem) []ProblemJSON {
	return each(problems, func(p *droverv1.Problem) ProblemJSON {
		converted := problemJSON(p.Item, p.Reason)
		converted.Skipped = p.Skipped
		return converted
	})
}

// PlanJSON is the output of plan and of --dry-run.
type PlanJSON struct {
	Rounds     uint32         `json:"rounds"`
	LowerBound uint32         `json:"lower_bound"`
	Algorithm  string         `json:"algorithm"`
	Bottleneck []string       `json:"bottleneck"`
	Items      int64          `json:"items"`
	Bytes      int64          `json:"bytes"`
	Seconds    float64        `json:"estimated_seconds,omitempty"`
	Limit      *limitJSON     `json:"limit,omitempty"`
	Disks      []loadJSON     `json:"disks"`
	Problems   []ProblemJSON  `json:"problems"`
	Warnings   []string       `json:"warnings"`
	Findings   []string       `json:"findings"`
	Transfers  []transferJSON `json:"transfers"`
}

type limitJSON struct {
	Kind string `json:"kind"`
	Name string `json:"name"`
}

func newLimitJSON(limit *droverv1.Limit) *limitJSON {
	if limit == nil {
		return nil
	}
	return &limitJSON{strings.ToLower(strings.TrimPrefix(limit.Kind.String(), "KIND_")), limit.Name}
}

type loadJSON struct {
	Disk      string `json:"disk"`
	Slots     uint32 `json:"slots"`
	Capacity  int64  `json:"capacity"`
	Now       int64  `json:"now"`
	Peak      int64  `json:"peak"`
	End       int64  `json:"end"`
	BytesIn   int64  `json:"bytes_in"`
	BytesOut  int64  `json:"bytes_out"`
	Transfers int64  `json:"transfers"`
}

type transferJSON struct {
	Round       uint32   `json:"round"`
	From        string   `json:"from"`
	To          string   `json:"to"`
	Bytes       int64    `json:"bytes"`
	Items       []string `json:"items"`
	ItemsBase64 []string `json:"items_base64,omitempty"`
}

// NewPlanJSON converts a plan.
func NewPlanJSON(p *droverv1.PlanResponse) PlanJSON {
	return PlanJSON{
		Rounds: p.Rounds, LowerBound: p.LowerBound, Algorithm: p.Algorithm, Bottleneck: append([]string{}, p.Bottleneck...),
		Items: p.Items, Bytes: p.Bytes, Seconds: p.Seconds, Problems: ProblemsJSON(p.Problems), Warnings: append([]string{}, p.Warnings...),
		Limit:    newLimitJSON(p.Limit),
		Findings: append([]string{}, p.Findings...),
		Disks: each(p.Disks, func(d *droverv1.DiskLoad) loadJSON {
			return loadJSON{d.Name, d.Slots, d.Capacity, d.Now, d.Peak, d.End, d.BytesIn, d.BytesOut, d.Transfers}
		}),
		Transfers: each(p.Transfers, func(t *droverv1.Transfer) transferJSON {
			j := transferJSON{Round: t.Round, From: t.From, To: t.To, Bytes: t.Bytes, Items: each(t.Items, func(item []byte) string { return string(item) })}
			if slices.ContainsFunc(j.Items, table.NeedsBase64) {
				j.ItemsBase64 = each(t.Items, base64.StdEncoding.EncodeToString)
			}
			return j
		}),
	}
}

// MigrationJSON is the output of the commands that concern one migration.
type MigrationJSON struct {
	ID             uint64         `json:"id"`
	State          string         `json:"state"`
	Queued         bool           `json:"queued"`
	QueuedBehind   uint64         `json:"queued_behind,omitempty"`
	Urgent         bool           `json:"urgent"`
	Gentle         bool           `json:"gentle"`
	Yielding       []string       `json:"yielding,omitempty"`
	Summary        string         `json:"summary"`
	Rounds         uint32         `json:"rounds"`
	LowerBound     uint32         `json:"lower_bound"`
	Round          uint32         `json:"round"`
	Bottleneck     []string       `json:"bottleneck"`
	ItemsMoved     int64          `json:"items_moved"`
	ItemsTotal     int64          `json:"items_total"`
	BytesMoved     int64          `json:"bytes_moved"`
	BytesTotal     int64          `json:"bytes_total"`
	BytesPerSecond float64        `json:"bytes_per_second"`
	SecondsLeft    *float64       `json:"seconds_left,omitempty"`
	Busiest        string         `json:"busiest,omitempty"`
	ProblemCount   int64          `json:"problem_count"`
	Problems       []ProblemJSON  `json:"problems"`
	Warnings       []string       `json:"warnings"`
	SkippedCount   int64          `json:"skipped_count"`
	Waiting        []ProblemJSON  `json:"waiting"`
	Events         []eventJSON    `json:"events"`
	Phase          *phaseJSON     `json:"phase,omitempty"`
	Emptying       []emptyingJSON `json:"emptying,omitempty"`
}

type phaseJSON struct {
	Name  string `json:"name"`
	Done  int64  `json:"done"`
	Total int64  `json:"total"`
	Bytes int64  `json:"bytes"`
}

func newPhaseJSON(p *droverv1.Phase) *phaseJSON {
	if p == nil {
		return nil
	}
	return &phaseJSON{Name: p.Name, Done: p.Done, Total: p.Total, Bytes: p.Bytes}
}

type emptyingJSON struct {
	Disk        string   `json:"disk"`
	ItemsLeft   int64    `json:"items_left"`
	SecondsLeft *float64 `json:"seconds_left,omitempty"`
}

type eventJSON struct {
	Time   time.Time `json:"time"`
	Who    string    `json:"who,omitempty"`
	Action string    `json:"action"`
}

// NewMigrationJSON converts a migration.
func NewMigrationJSON(m *droverv1.Migration) MigrationJSON {
	return MigrationJSON{
		ID: m.Id, State: m.State, Summary: m.Summary, Rounds: m.Rounds, LowerBound: m.LowerBound, Round: m.Round, Bottleneck: append([]string{}, m.Bottleneck...),
		Queued: m.QueuedBehind != 0, QueuedBehind: m.QueuedBehind, Urgent: m.Urgent, Gentle: m.Gentle, Yielding: m.Yielding,
		ItemsMoved: m.ItemsMoved, ItemsTotal: m.ItemsTotal, BytesMoved: m.BytesMoved, BytesTotal: m.BytesTotal,
		BytesPerSecond: m.BytesPerSecond, SecondsLeft: m.SecondsLeft, Busiest: m.Busiest, ProblemCount: m.ProblemCount, Problems: ProblemsJSON(m.Problems),
		SkippedCount: m.SkippedCount,
		Phase:        newPhaseJSON(m.Phase),
		Warnings:     append([]string{}, m.Warnings...),
		Emptying:     each(m.Emptying, func(e *droverv1.Emptying) emptyingJSON { return emptyingJSON{e.Disk, e.ItemsLeft, e.SecondsLeft} }),
		Waiting:      each(m.Waiting, func(w *droverv1.Wait) ProblemJSON { return problemJSON(w.Item, w.Reason) }),
		Events:       each(m.Events, func(e *droverv1.Event) eventJSON { return eventJSON{e.Time.AsTime(), e.Who, e.Action} }),
	}
}

// StatusJSON is the output of status without an ID: the current migration's fields, and all migrations.
type StatusJSON struct {
	*MigrationJSON
	Migrations []MigrationJSON `json:"migrations"`
}

// NewStatusJSON converts the history. Current may be nil.
func NewStatusJSON(current *droverv1.Migration, all []*droverv1.Migration) StatusJSON {
	status := StatusJSON{Migrations: each(all, NewMigrationJSON)}
	if current != nil {
		status.MigrationJSON = new(NewMigrationJSON(current))
	}
	return status
}

// DiskJSON is one disk in the output of disks.
type DiskJSON struct {
	Disk            string `json:"disk"`
	State           string `json:"state"`
	Online          bool   `json:"online"`
	Draining        bool   `json:"draining"`
	Trouble         string `json:"trouble,omitempty"`
	Path            string `json:"path"`
	Host            string `json:"host"`
	Rack            string `json:"rack"`
	Slots           uint32 `json:"slots"`
	Bandwidth       int64  `json:"bandwidth"`
	Capacity        int64  `json:"capacity"`
	Used            int64  `json:"used"`
	ActiveTransfers uint32 `json:"active_transfers"`
	Cordoned        bool   `json:"cordoned"`
	ReadOnly        bool   `json:"read_only"`
	HostBandwidth   int64  `json:"host_bandwidth"`
	Rotates         bool   `json:"rotates"`
}

// DisksJSON is the output of disks.
type DisksJSON struct {
	Disks []DiskJSON `json:"disks"`
}

// NewDisksJSON converts disks.
func NewDisksJSON(disks []*droverv1.Disk) DisksJSON {
	return DisksJSON{each(disks, func(d *droverv1.Disk) DiskJSON {
		return DiskJSON{d.Name, Health(d), d.Online, d.Draining, d.Trouble, string(d.Path), d.Host, d.Rack, d.Slots, d.Bandwidth, d.Capacity, d.Used, d.ActiveTransfers, d.Cordoned, d.ReadOnly, d.HostBandwidth, d.Rotates}
	})}
}

type memberJSON struct {
	ID        string `json:"id"`
	Address   string `json:"address"`
	Voter     bool   `json:"voter"`
	Leader    bool   `json:"leader"`
	Reachable bool   `json:"reachable"`
	Lag       uint64 `json:"lag"`
}

// MembersJSON is the output of members.
type MembersJSON struct {
	Members []memberJSON `json:"members"`
}

// NewMembersJSON converts servers.
func NewMembersJSON(members []*droverv1.Member) MembersJSON {
	return MembersJSON{each(members, func(m *droverv1.Member) memberJSON {
		return memberJSON{m.Id, m.Address, m.Voter, m.Leader, m.Reachable, m.Lag}
	})}
}
