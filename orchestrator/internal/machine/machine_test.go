package machine

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func chunk(blob string) *statev1.Command {
	return &statev1.Command{Kind: &statev1.Command_Chunk{Chunk: &statev1.Chunk{Blob: blob, Data: []byte(blob)}}}
}

// migration is the commands of one whole migration, with a problem.
func migration(id uint64) []*statev1.Command {
	name := func(kind string) string { return fmt.Sprint(kind, id) }
	progress := func(p *statev1.Progress) *statev1.Command {
		p.Pass = 1
		return &statev1.Command{Migration: id, Kind: &statev1.Command_Progress{Progress: p}}
	}
	return []*statev1.Command{
		{Kind: &statev1.Command_Register{Register: &statev1.Register{Disks: []*statev1.Disk{{Name: "a", Id: "A"}, {Name: "b", Id: "B"}}}}},
		chunk(name("goal")),
		{RequestId: name("request"), Kind: &statev1.Command_Submit{Submit: &statev1.Migration{GoalBlob: name("goal"), Fingerprint: []byte(name("f"))}}},
		chunk(name("plan")), chunk(name("notes")),
		{Migration: id, Kind: &statev1.Command_Planned{Planned: &statev1.Planned{PlanBlob: name("plan"), NotesBlob: name("notes"), Moves: 2, Items: 2, Bytes: 30}}},
		progress(&statev1.Progress{Evidence: []*statev1.Evidence{{Move: 0, Kind: statev1.Evidence_KIND_RANGE, Bytes: 10}, {Move: 1, Kind: statev1.Evidence_KIND_RANGE, Bytes: 5}}}),
		progress(&statev1.Progress{Evidence: []*statev1.Evidence{{Move: 0, Kind: statev1.Evidence_KIND_PLACED, Bytes: 20}}, Deleting: []uint32{0}, DeletingFrom: []int32{0}}),
		progress(&statev1.Progress{Done: []uint32{0}, Items: 1, Failed: []uint32{1}, Problems: []*droverv1.Problem{{Item: []byte("x\xff")}}, Differing: [][]byte{[]byte("x\xff")}}),
		{Migration: id, Kind: &statev1.Command_Finish{Finish: &statev1.Finish{}}},
	}
}

func entryOf(t testing.TB, c *statev1.Command) []byte {
	c.Term = 1
	entry, err := New().Encode(c)
	if err != nil {
		t.Fatal(err)
	}
	return entry
}

func apply(t testing.TB, m *Machine, commands ...*statev1.Command) {
	t.Helper()
	for _, c := range commands {
		if result, err := m.Apply(1, entryOf(t, c)); err != nil || result.Err != nil {
			t.Fatal(c, err, result.Err)
		}
	}
}

func encoded(t testing.TB, m *Machine) []byte {
	var data bytes.Buffer
	snapshot, err := m.Snapshot()
	if err != nil || snapshot.Write(&data) != nil {
		t.Fatal(err)
	}
	return data.Bytes()
}

func TestASnapshotAtAnyPointEndsInTheSameState(t *testing.T) {
	commands, whole := append(migration(1), migration(2)...), New()
	apply(t, whole, commands...)
	if m := whole.state.Migrations[1]; m.BytesPlaced != 20 || m.BytesStaged != 0 || m.ItemsMoved != 1 || m.Outcome != statev1.Migration_OUTCOME_INCOMPLETE || !whole.Differs("x\xff") {
		t.Errorf("the migration ended as %v", m)
	}
	for cut := range commands {
		first, second := New(), New()
		apply(t, first, commands[:cut]...)
		snapshot, _ := first.Snapshot()
		apply(t, first, commands[cut:]...) // which must not show in the snapshot
		var data bytes.Buffer
		if err := errors.Join(snapshot.Write(&data), second.Restore(data.Bytes())); err != nil {
			t.Fatal(err)
		}
		if apply(t, second, commands[cut:]...); !bytes.Equal(encoded(t, second), encoded(t, whole)) {
			t.Errorf("a snapshot after %d commands leads elsewhere", cut)
		}
	}
}

func TestHistoryStaysBounded(t *testing.T) {
	m := New()
	for id := range uint64(3 * maxHistory) {
		apply(t, m, migration(id+1)...)
	}
	if len(m.state.Migrations) != maxHistory || len(m.blobs) != maxUndoable {
		t.Errorf("%d migrations and %d blobs are kept", len(m.state.Migrations), len(m.blobs))
	}
	apply(t, m, chunk("abandoned"))
	if result, _ := m.Apply(2, entryOf(t, chunk("deposed"))); !errors.Is(result.Err, ErrVoid) || len(m.blobs) != maxUndoable {
		t.Errorf("a new term gave %v, and left %d blobs", result.Err, len(m.blobs))
	}
}

func TestNewerAndDamagedDataIsRefused(t *testing.T) {
	m := New()
	if _, err := m.Apply(1, []byte{Format + 1}); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("a newer entry: %v", err)
	}
	for at, want := range map[int]string{0: "not a Drover", len(magic): "upgrade", len(magic) + 3: "checksum"} {
		data := encoded(t, m)
		data[at] += Format
		if err := m.Restore(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("byte %d changed: %v", at, err)
		}
	}
}

// FuzzSnapshotAndEntry restores any state, applies any entry, and requires a state that can be stored and read again.
func FuzzSnapshotAndEntry(f *testing.F) {
	m := New()
	for _, c := range migration(1) {
		data := encoded(f, m)
		f.Add(data[:len(data)-sha256.Size], entryOf(f, c))
		apply(f, m, c)
	}
	f.Fuzz(func(t *testing.T, body, entry []byte) {
		m, sum := New(), sha256.Sum256(body)
		_ = m.Restore(append(bytes.Clone(body), sum[:]...))
		_, _ = m.Apply(1, entry)
		if err := New().Restore(encoded(t, m)); err != nil {
			t.Error(err)
		}
	})
}
