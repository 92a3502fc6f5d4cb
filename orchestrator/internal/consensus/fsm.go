package consensus

import (
	"errors"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/drover/drover/orchestrator/internal/machine"
)

// fsm adapts the machine to raft.
type fsm struct {
	machine *machine.Machine
	// recovering makes the snapshot of a recovery distrust its state.
	recovering bool
	// entries and bytes measure the log since the last snapshot.
	entries, bytes atomic.Int64
	// unreadable is why the last snapshot was refused, which raft only logs.
	unreadable atomic.Pointer[error]
	// stable, if set, is told the state's format, so that an older Drover refuses the folder at once.
	stable   raft.StableStore
	format   uint32
	identity *identity
}

func (f *fsm) noteFormat() {
	format := f.machine.Format()
	if f.stable == nil || format <= max(f.format, 1) {
		return
	}

	// Without the key, an older Drover stops at the first entry that is too new.
	stored, _ := f.stable.GetUint64(formatKey)
	if stored >= uint64(format) || f.stable.SetUint64(formatKey, uint64(format)) == nil {
		f.format = format
	}
}

func (f *fsm) Apply(log *raft.Log) any {
	result, err := f.machine.Apply(log.Term, log.Data)
	if err != nil {
		panic(err) // to skip an entry would be to differ from the other servers
	}

	f.noteFormat()
	f.machine.View(f.identity.learn)
	f.entries.Add(1)
	f.bytes.Add(int64(len(log.Data)))
	return result
}

func (f *fsm) Snapshot() (raft.FSMSnapshot, error) {
	if f.recovering {
		f.machine.Distrust()
	}
	snapshot, err := f.machine.Snapshot()
	return fsmSnapshot{snapshot}, err
}

func (f *fsm) Restore(source io.ReadCloser) error {
	data, err := io.ReadAll(source)
	if err == nil {
		err = f.machine.Restore(data)
	}
	if err != nil {
		f.unreadable.Store(&err)
	}
	f.noteFormat()
	f.machine.View(f.identity.learn)
	return err
}

type fsmSnapshot struct{ *machine.Snapshot }

func (s fsmSnapshot) Persist(sink raft.SnapshotSink) error {
	if err := s.Write(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (fsmSnapshot) Release() {}
