package machine

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/orchestrator/internal/statev1"
)

// A snapshot is magic, a format byte, records, and the SHA-256 of all that. A
// record is a uvarint length and that many bytes: first the State, then the
// chunks of its blobs in order of name.
const magic = "DROVER-SNAPSHOT\n"

// Snapshot is the state at one moment. Later commands do not change it.
type Snapshot struct {
	format  byte
	records [][]byte
}

// Snapshot captures the state.
func (m *Machine) Snapshot() (*Snapshot, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	records := [][]byte{nil}
	m.state.Blobs = map[string]*statev1.Blob{}
	for _, name := range slices.Sorted(maps.Keys(m.blobs)) {
		m.state.Blobs[name] = &statev1.Blob{Chunks: uint32(len(m.blobs[name]))}
		records = append(records, m.blobs[name]...)
	}
	var err error
	records[0], err = proto.MarshalOptions{Deterministic: true}.Marshal(m.state)
	m.state.Blobs = nil
	return &Snapshot{format: byte(max(m.state.Format, 1)), records: records}, err
}

// Write encodes the snapshot.
func (s *Snapshot) Write(w io.Writer) error {
	hash := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, hash), ChunkSize)
	// The writer keeps its first error for Flush.
	_, _ = out.Write(append([]byte(magic), s.format))
	for _, record := range s.records {
		_, _ = out.Write(binary.AppendUvarint(nil, uint64(len(record))))
		_, _ = out.Write(record)
	}
	if err := out.Flush(); err != nil {
		return err
	}
	_, err := w.Write(hash.Sum(nil))
	return err
}

var errDamaged = errors.New("the snapshot is damaged")

// Restore replaces the state with an encoded snapshot, or fails and leaves it as it was.
func (m *Machine) Restore(data []byte) error {
	header := len(magic) + 1
	if len(data) < header+sha256.Size || string(data[:len(magic)]) != magic {
		return errors.New("this is not a Drover snapshot")
	}
	if format := data[len(magic)]; format > Format {
		return NewerError("the snapshot", uint64(format))
	}

	body := data[:len(data)-sha256.Size]
	if sum := sha256.Sum256(body); !bytes.Equal(sum[:], data[len(body):]) {
		return fmt.Errorf("%w: its checksum is wrong", errDamaged)
	}

	state, blobs, err := decodeSnapshot(body[header:])
	if err != nil {
		return err
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	m.install(state, blobs)
	m.restores++
	m.signal()
	return nil
}

func decodeSnapshot(body []byte) (*statev1.State, map[string][][]byte, error) {
	records, err := cutRecords(body)
	if err != nil {
		return nil, nil, err
	}

	state := &statev1.State{}
	if len(records) == 0 || proto.Unmarshal(records[0], state) != nil {
		return nil, nil, errDamaged
	}
	if len(state.RequestIds) != len(state.RequestMigrations) || slices.ContainsFunc(state.Migrations, isDamaged) {
		return nil, nil, errDamaged
	}

	chunks := records[1:]
	blobs := map[string][][]byte{}
	for _, name := range slices.Sorted(maps.Keys(state.Blobs)) {
		n := int(state.Blobs[name].GetChunks())
		if n > len(chunks) {
			return nil, nil, errDamaged
		}
		blobs[name] = slices.Clone(chunks[:n])
		chunks = chunks[n:]
	}

	state.Blobs = nil
	return state, blobs, nil
}

func cutRecords(body []byte) (records [][]byte, err error) {
	for len(body) > 0 {
		length, n := binary.Uvarint(body)
		if n <= 0 || length > uint64(len(body)-n) {
			return nil, errDamaged
		}
		body = body[n:]

		// A copy, so that one blob does not keep the whole snapshot in memory.
		records = append(records, bytes.Clone(body[:length]))
		body = body[length:]
	}
	return records, nil
}

// isDamaged reports whether a migration's progress does not fit its last plan.
func isDamaged(m *statev1.Migration) bool {
	if !Unfinished(m) || len(m.Plans) == 0 {
		return m.Active
	}

	room := len(statev1.NewBits(int(m.Plans[len(m.Plans)-1].Moves)))
	return len(m.Settled) != room || len(m.Failed) != room
}

// Distrust is for a state that may be older than the disks, after a restore or
// a recovery. It pauses each unfinished migration, which scans again before it deletes anything.
func (m *Machine) Distrust() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, migration := range m.state.Migrations {
		if Unfinished(migration) {
			replan(migration)
			for _, plan := range migration.Plans {
				plan.Term = 0
			}
			change(migration, distrusted)
		}
	}
}
