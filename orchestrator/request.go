package orchestrator

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/internal/plan/timetable"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// request is a goal that has been checked, ready for planning.
type request struct {
	// The goal of an undo is a target whose rows name single items.
	goal               *droverv1.Goal
	undoes             uint64
	spared, made, kept *droverv1.Target
	options            *droverv1.Options
	// listed holds the items that are problems already, which later passes leave alone.
	listed map[string]bool
}

// waivers are in the order of their bits on the wire.
var waivers = []string{"owner", "mode", "times", "xattrs", "writers", "hidden"}

func waiverOf(names []string) (bits uint32, err error) {
	for _, name := range names {
		i := slices.Index(waivers, name)
		if i < 0 {
			return 0, fmt.Errorf("cannot waive %q: choose from %s", name, strings.Join(waivers, ", "))
		}
		bits |= 1 << i
	}
	return bits, nil
}

func checkOptions(options *droverv1.Options) error {
	_, err := preview.Options(options)
	if err == nil {
		_, err = waiverOf(options.GetWaive())
	}
	if err == nil {
		_, err = timetable.Parse(options.GetTimetable(), options.GetTimeZone())
	}
	if err != nil {
		return invalidf("%v", err)
	}
	return nil
}

func hashOf(messages ...proto.Message) []byte {
	hash := sha256.New()
	for _, m := range messages {
		data, _ := proto.MarshalOptions{Deterministic: true}.Marshal(m) // it was just decoded
		hash.Write(data)
	}
	return hash.Sum(nil)
}

// pin gives an undo of "the newest" its number, and returns the goal's fingerprint.
func (l *leader) pin(goal *droverv1.Goal) (fingerprint []byte) {
	if undo := goal.GetUndo(); undo != nil && undo.Id == 0 {
		l.machine.View(func(s *statev1.State) {
			for _, m := range slices.Backward(s.Migrations) {
				if machine.Unfinished(m) && m.Undoes != 0 {
					undo.Id = m.Undoes // the same command again, which resumes
				} else if machine.Unfinished(m) || m.ItemsTotal > 0 {
					undo.Id = m.Id
				}
				if undo.Id != 0 {
					return
				}
			}
		})
	}
	if t := goal.GetTarget(); t != nil {
		return hashOf(&droverv1.Target{DiskNames: t.DiskNames, Items: t.Items, Disks: t.Disks})
	}
	return hashOf(goal)
}

// check refuses all that is wrong with a goal and can be seen without a scan.
func (l *leader) check(goal *droverv1.Goal, options *droverv1.Options) (*request, error) {
	r := &request{goal: goal, options: options}
	known, draining := map[string]bool{}, l.draining()
	for _, disk := range l.disks() {
		known[disk.Name] = true
	}
	var selection *droverv1.Selection
	switch kind := goal.GetKind().(type) {
	case *droverv1.Goal_Target:
		return r, checkTarget(kind.Target, known, draining)
	case *droverv1.Goal_Undo:
		undo, err := l.undoOf(kind.Undo.GetId())
		if err != nil {
			return nil, err
		}
		r.goal, r.made, r.kept, r.undoes = undo.Goal, undo.Made, undo.Kept, kind.Undo.GetId()
		return r, checkTarget(undo.Goal.GetTarget(), known, draining)
	case *droverv1.Goal_Drain:
		if selection = kind.Drain.GetSelection(); len(kind.Drain.GetDisks()) == 0 {
			return nil, invalidf("name a disk to drain")
		}
		for _, disk := range kind.Drain.Disks {
			draining[disk] = true
		}
	case *droverv1.Goal_Rebalance:
		selection = kind.Rebalance.GetSelection()
		if t := kind.Rebalance.GetTolerance(); math.IsNaN(t) || t < 0 || t > 100 {
			return nil, invalidf("the tolerance is %v points, and must be from 0 to 100", t)
		}
	default:
		return nil, invalidf("the request has no goal")
	}
	for _, disk := range slices.Concat(goal.GetDrain().GetDisks(), selection.GetTo()) {
		if !known[disk] {
			return nil, invalidf("unknown disk %q", disk)
		}
	}
	for _, disk := range selection.GetTo() {
		if draining[disk] {
			return nil, invalidf("disk %q is draining, and so receives nothing", disk)
		}
	}
	if _, err := preview.Selection(selection).Matcher(); err != nil {
		return nil, invalidf("%v", err)
	}
	return r, nil
}

func checkTarget(t *droverv1.Target, known, draining map[string]bool) error {
	// The number only marks the rows whose disk is draining.
	rows, err := preview.Rows(t, func(disk string) (int32, bool) { return int32(one(draining[disk])), known[disk] })
	if err != nil {
		return refusalOf(err)
	} else if i := slices.IndexFunc(rows, func(row planner.Row) bool { return row.Disk != 0 }); i >= 0 {
		return badRow(rows[i].Line, "disk %q is draining, and so receives nothing", t.DiskNames[t.Disks[i]])
	}
	return nil
}

func badRow(line int32, format string, args ...any) error {
	err := connect.NewError(connect.CodeInvalidArgument, errors.New(link.Text(fmt.Sprintf(format, args...))))
	if detail, detailErr := connect.NewErrorDetail(&droverv1.BadRow{Line: uint32(line)}); detailErr == nil {
		err.AddDetail(detail)
	}
	return err
}

func (r *request) summary() string {
	switch kind := r.goal.Kind.(type) {
	case *droverv1.Goal_Drain:
		const most = 8
		if disks := kind.Drain.Disks; len(disks) > most {
			return fmt.Sprintf("drain %s and %d more", strings.Join(disks[:most], ", "), len(disks)-most)
		}
		return "drain " + strings.Join(kind.Drain.Disks, ", ")
	case *droverv1.Goal_Rebalance:
		return "rebalance"
	}
	if r.undoes != 0 {
		return fmt.Sprintf("undo %d", r.undoes)
	} else if rows := len(r.goal.GetTarget().GetItems()); rows != 1 {
		return fmt.Sprintf("submit %d rows", rows)
	}
	return "submit 1 row"
}

// request reads back what this stint's migration was asked.
func (s *stint) request() (*request, error) {
	r, blob := &request{options: s.options, listed: map[string]bool{}}, ""
	s.migration(func(m *statev1.Migration) {
		blob, r.undoes = m.GoalBlob, m.Undoes
		for _, p := range m.Problems {
			r.listed[string(p.Item)] = true
		}
	})
	var stored statev1.Goal
	err := s.machine.Blob(blob, &stored)
	r.goal, r.spared, r.made, r.kept = stored.Goal, stored.Spared, stored.Made, stored.Kept
	return r, err
}
