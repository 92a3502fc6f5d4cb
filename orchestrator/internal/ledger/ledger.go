// Package ledger keeps what is known of unfinished moves. A scan cannot tell
// the two ends of one from two replicas, and to take them for replicas is to
// keep a copy too many, or to delete an edited source on trust. It does no I/O.
package ledger

import (
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Move is an unfinished move, and Copy one disk's part in it.
type (
	Move = statev1.UnfinishedMove
	Copy = statev1.LedgerCopy
)

// Ledger is the unfinished moves.
type Ledger struct {
	Moves  []*Move
	byName map[string]*Move
}

// New indexes a stored ledger, and takes it over.
func New(stored *statev1.Ledger) *Ledger {
	l := &Ledger{Moves: stored.GetMoves(), byName: map[string]*Move{}}
	for _, move := range l.Moves {
		for _, name := range move.Names {
			l.byName[string(name)] = move
		}
	}
	return l
}

// Find returns the unfinished move that has any of these names, or nil.
func (l *Ledger) Find(names ...string) *Move {
	for _, name := range names {
		if move := l.byName[name]; move != nil {
			return move
		}
	}
	return nil
}

// Open returns the move that has any of these names, which is new if none has. From now on it has just them.
func (l *Ledger) Open(names []string) *Move {
	move := l.Find(names...)
	if move == nil {
		move = &Move{}
		l.Moves = append(l.Moves, move)
	}
	l.splitOff(move, names)

	for _, name := range names {
		if l.byName[name] != move {
			l.byName[name] = move
			move.Names = append(move.Names, []byte(name))
			doubtProofs(move)
		}
	}
	return move
}

// doubtProofs is for a move that gains a name: an application has linked or renamed one of its copies. No file matches an empty proof.
func doubtProofs(move *Move) {
	for _, c := range move.Copies {
		if c.Proof != nil {
			c.Proof = &linkv1.Proof{}
		}
	}
}

// splitOff gives a move's other names a move of their own. Hard links can part, and finishing one name does not finish the rest.
func (l *Ledger) splitOff(move *Move, names []string) {
	opened := map[string]bool{}
	for _, name := range names {
		opened[name] = true
	}

	staying := func(name []byte) bool { return opened[string(name)] }
	others := slices.DeleteFunc(slices.Clone(move.Names), staying)
	if len(others) == 0 {
		return
	}

	rest := proto.CloneOf(move)
	rest.Names = others
	l.Moves = append(l.Moves, rest)
	for _, name := range others {
		l.byName[string(name)] = rest
	}
	move.Names = slices.DeleteFunc(move.Names, func(name []byte) bool { return !staying(name) })
}

// DropFinished forgets the moves that have no copy of Drover's making, or none left to delete.
func (l *Ledger) DropFinished() {
	moves := slices.DeleteFunc(l.Moves, func(move *Move) bool {
		return !slices.ContainsFunc(move.Copies, Made) || !slices.ContainsFunc(move.Copies, (*Copy).GetLeaving)
	})
	*l = *New(&statev1.Ledger{Moves: moves})
}

// Made reports whether Drover made the copy. It is false for nil.
func Made(c *Copy) bool { return c.GetFrom() != "" }

// On returns a move's copy on a disk. It is nil if there is none, or no move.
func On(move *Move, disk string) *Copy {
	for _, c := range move.GetCopies() {
		if c.Disk == disk {
			return c
		}
	}
	return nil
}

// Ensure returns a move's copy on a disk, and adds that if need be.
func Ensure(move *Move, disk string) *Copy {
	c := On(move, disk)
	if c == nil {
		c = &Copy{Disk: disk}
		move.Copies = append(move.Copies, c)
	}
	return c
}

// Drop forgets a move's copy on a disk.
func Drop(move *Move, disk string) {
	move.Copies = slices.DeleteFunc(move.Copies, func(c *Copy) bool { return c.Disk == disk })
}

// Stray reports whether the copy on a disk is one that Drover made and no longer wants, as on a parking disk.
func Stray(move *Move, disk string) bool {
	c := On(move, disk)
	return Made(c) && c.Leaving
}

// Whereabouts tells people where a move's copies are. It is "" if no disk is known to have one too many.
func Whereabouts(move *Move) string {
	var seen, unanswered []string
	for _, c := range move.Copies {
		switch c.Presence {
		case statev1.LedgerCopy_PRESENCE_SEEN:
			seen = append(seen, c.Disk)
		case statev1.LedgerCopy_PRESENCE_UNANSWERED:
			unanswered = append(unanswered, c.Disk)
		}
	}

	switch {
	case len(unanswered) > 0:
		return fmt.Sprintf("it may also be on %s, which went offline while it was copied there", strings.Join(unanswered, " and "))
	case len(seen) > 1:
		return "its move is unfinished, and it is on " + strings.Join(seen[:len(seen)-1], ", ") + " and " + seen[len(seen)-1]
	case len(seen) == 1 && Stray(move, seen[0]):
		return "its move is unfinished, and it is parked on " + seen[0]
	}
	return ""
}
