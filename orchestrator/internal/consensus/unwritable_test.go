package consensus

import (
	"context"
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/hashicorp/raft"
)

func wantAdvice(t *testing.T, err error, dir, advice string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), dir) || !strings.Contains(err.Error(), advice) {
		t.Errorf("got %v, want the folder %s and %q", err, dir, advice)
	}
}

func TestANodeThatIsAloneOutlivesAnUnwritableState(t *testing.T) {
	dir := t.TempDir()
	n, _ := lead(t, dir)
	term := n.Term()

	// A closed store fails each write, even for root.
	if err := n.closeParts(); err != nil {
		t.Fatal(err)
	}
	_, err := n.Append([]byte("entry"))

	wantAdvice(t, err, dir, "check the disk")
	if n.Writable().Err() == nil {
		t.Error("the state still counts as writable")
	}

	// Raft stands again, and panics if it learns that its new term was not stored.
	for n.Term() == term {
		<-n.LeadChanged()
	}
	if err := n.Close(); err != nil {
		t.Error(err)
	}
}

// fullStore has no room for a term or a vote.
type fullStore struct{ raft.StableStore }

func (fullStore) Set(_, _ []byte) error          { return syscall.ENOSPC }
func (fullStore) SetUint64([]byte, uint64) error { return syscall.ENOSPC }

func TestNoEntryIsTakenAfterATermOrVoteWasNotStored(t *testing.T) {
	for name, write := range map[string]func(raft.StableStore) error{
		"a term": func(s raft.StableStore) error { return s.SetUint64([]byte("term"), 2) },
		"a vote": func(s raft.StableStore) error { return s.Set([]byte("vote"), []byte("s")) },
	} {
		t.Run(name, func(t *testing.T) {
			n := &Node{config: Config{DataDir: "/some/folder"}}
			n.writable, n.stopWriting = context.WithCancelCause(t.Context())
			store := raft.NewInmemStore()

			if err := write(watchedTerms{fullStore{}, n}); err != nil {
				t.Errorf("raft was told: %v", err)
			}
			wantAdvice(t, n.Fault(), "/some/folder", "make room")

			err := watchedLogs{store, n}.StoreLog(&raft.Log{Index: 1, Term: 2})

			wantAdvice(t, err, "/some/folder", "make room")
			if err := store.GetLog(1, &raft.Log{}); !errors.Is(err, raft.ErrLogNotFound) {
				t.Errorf("the entry was stored: %v", err)
			}
		})
	}
}
