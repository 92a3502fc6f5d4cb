package orchestrator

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

func startAlone(dir string) (*Node, error) {
	return Start(Config{ID: "s", Address: "s", Peers: map[string]string{"s": "s"}, DataDir: dir, Mode: Starting, Log: slog.New(slog.DiscardHandler)})
}

func TestALongLogIsReplacedByASnapshot(t *testing.T) {
	dir, path := t.TempDir(), bytes.Repeat([]byte("p"), 1<<20)
	n, err := startAlone(dir)
	if err == nil {
		err = n.WaitLeading(t.Context())
	}
	const entries = compactBytes>>20 + 1
	for slots := uint32(1); slots <= entries && err == nil; slots++ {
		disk := &statev1.Disk{Name: "a", Id: "A", Path: path, Slots: slots}
		_, err = n.leader.Load().commit(&statev1.Command{Kind: &statev1.Command_Register{Register: &statev1.Register{Disks: []*statev1.Disk{disk}}}})
	}
	if err != nil || n.Close() != nil {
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

	if n, err = startAlone(dir); err != nil {
		t.Fatal(err)
	}
	err = n.WaitLeading(t.Context())
	if disks := n.Disks(); errors.Join(err, n.Close()) != nil || len(disks) != 1 || disks[0].Slots != entries {
		t.Errorf("after a restart, the last change is missing from %d disks: %v", len(disks), err)
	}
}

func TestANewerLogIsRefused(t *testing.T) {
	dir := t.TempDir()
	parts, closeStore, err := openStores(dir, hclog.NewNullLogger())
	if err != nil || errors.Join(parts.Stable.SetUint64(formatKey, machine.Format+1), closeStore()) != nil {
		t.Fatal(err)
	}
	if _, err := startAlone(dir); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("got %v", err)
	}
}
