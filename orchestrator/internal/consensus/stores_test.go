package consensus

import (
	"bytes"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"

	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func startAlone(dir string, state *machine.Machine) (*Node, error) {
	return Start(Config{ID: "s", Address: "s", Peers: map[string]string{"s": "s"}, DataDir: dir, Log: slog.New(slog.DiscardHandler)}, state)
}

// lead starts a node, and returns once its state is up to date.
func lead(t *testing.T, dir string) (*Node, *machine.Machine) {
	t.Helper()
	state := machine.New()
	n, err := startAlone(dir, state)
	if err != nil {
		t.Fatal(err)
	}

	<-n.LeadChanged()
	if err := n.Confirm(n.Term()); err != nil {
		t.Fatal(err)
	}
	return n, state
}

func TestALongLogIsReplacedByASnapshot(t *testing.T) {
	const entries = compactBytes>>20 + 1
	dir := t.TempDir()
	n, state := lead(t, dir)

	for slots := uint32(1); slots <= entries; slots++ {
		disk := &statev1.Disk{Name: "a", Id: "A", Path: bytes.Repeat([]byte("p"), 1<<20), Slots: slots}
		register := &statev1.Command_Register{Register: &statev1.Register{Disks: []*statev1.Disk{disk}}}
		entry, _ := state.Encode(&statev1.Command{Term: n.Term(), Kind: register})
		if result, err := n.Append(entry); err != nil || result.Err != nil {
			t.Fatal(err, result.Err)
		}
	}
	if err := n.Close(); err != nil {
		t.Fatal(err)
	}

	parts, closeStore, err := openStores(dir, hclog.NewNullLogger())
	if err != nil {
		t.Fatal(err)
	}
	first, _ := parts.Logs.FirstIndex()
	last, _ := parts.Logs.LastIndex()
	if err := closeStore(); err != nil || last-first > 1 {
		t.Errorf("the log holds entries %d to %d: %v", first, last, err)
	}

	n, state = lead(t, dir)
	state.View(func(s *statev1.State) {
		if got := s.Disks["a"].GetSlots(); got != entries {
			t.Errorf("after a restart, the disk has %d slots, not %d", got, entries)
		}
	})
	if err := n.Close(); err != nil {
		t.Error(err)
	}
}

func TestANewerLogIsRefused(t *testing.T) {
	dir := t.TempDir()
	parts, closeStore, err := openStores(dir, hclog.NewNullLogger())
	if err != nil || errors.Join(parts.Stable.SetUint64(formatKey, machine.Format+1), closeStore()) != nil {
		t.Fatal(err)
	}
	if _, err := startAlone(dir, machine.New()); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("got %v", err)
	}
}
