package hook

import (
	"bytes"
	"encoding/json"
	"fmt"

	"github.com/drover/drover/internal/plan/table"
	"github.com/drover/drover/orchestrator"
)

// move is what a hook receives for each item: fields may be added, but not changed.
type move struct {
	Migration  uint64   `json:"migration"`
	Item       string   `json:"item"`
	ItemBase64 []byte   `json:"item_base64,omitempty"`
	Disks      []string `json:"disks"`
	Added      []string `json:"added"`
	Removed    []string `json:"removed"`
}

// encodeMoves returns the JSON of each placement.
func encodeMoves(placements []orchestrator.Placement) (moves [][]byte, err error) {
	for _, p := range placements {
		m := move{
			Migration: p.Migration,
			Item:      p.Item,
			Disks:     p.Disks,
			Added:     append([]string{}, p.Added...),
			Removed:   append([]string{}, p.Removed...),
		}
		if table.NeedsBase64(p.Item) {
			m.ItemBase64 = []byte(p.Item)
		}

		var text bytes.Buffer
		encoder := json.NewEncoder(&text)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(m); err != nil {
			return nil, err
		}
		moves = append(moves, bytes.TrimSpace(text.Bytes()))
	}
	return moves, nil
}

// nextBatch holds as many of the first moves as fit the limit, and at least one.
func nextBatch(term uint64, moves [][]byte, limit int) (batch []byte, count int) {
	const end = "]}\n"

	batch = fmt.Appendf(nil, `{"term":%d,"moves":[%s`, term, moves[0])
	for count = 1; count < len(moves); count++ {
		if len(batch)+len(",")+len(moves[count])+len(end) > limit {
			break
		}
		batch = append(batch, ',')
		batch = append(batch, moves[count]...)
	}
	return append(batch, end...), count
}

const (
	largestBatch = 1 << 20
	// smallBatch is a size that cannot be why a call ran out of time.
	smallBatch = 1 << 10
)

// batchLimit is the bytes that a batch may have, as learnt from the hook's failures.
type batchLimit struct {
	now int
	// ceiling lies below every size that the hook has refused.
	ceiling int
}

// refuse keeps all later batches well below a size that the hook does not take.
func (l *batchLimit) refuse(size int) {
	l.ceiling = size / 2
	l.now = l.ceiling
}

// shrink follows a failure for which the size may be to blame.
func (l *batchLimit) shrink(size int) { l.now = min(l.now, max(size/2, smallBatch)) }

// grow follows a success, so that an outage does not leave the batches small for good.
func (l *batchLimit) grow() { l.now = min(2*l.now, l.ceiling) }
