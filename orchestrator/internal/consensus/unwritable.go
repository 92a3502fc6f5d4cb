package consensus

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"github.com/hashicorp/raft"
)

// A node that is alone has no other server to take over when its disk fills up. Raft would
// step down, stand again, and panic if it could not store its new term. So the first failed
// write ends all writing, and is kept to tell the user.

// Writable ends when a node that is alone can no longer write its state. Its cause is the message for the user.
func (n *Node) Writable() context.Context { return n.writable }

// Fault says why the state cannot be written. It is nil while it can.
func (n *Node) Fault() error { return context.Cause(n.writable) }

// noteWrite takes the outcome of a write, and returns the node's fault.
func (n *Node) noteWrite(err error) error {
	if err != nil {
		n.stopWriting(unwritable(n.config.DataDir, err))
	}
	return n.Fault()
}

// isFull goes by the text too, as bolt and raft flatten some errors.
func isFull(err error) bool {
	return strings.Contains(err.Error(), syscall.ENOSPC.Error()) || strings.Contains(err.Error(), syscall.EDQUOT.Error())
}

func unwritable(dir string, cause error) error {
	if isFull(cause) {
		return fmt.Errorf("the disk that holds the state folder %s is full, or its quota is used up. No file is lost: make room there, and run the same command again", dir)
	}
	return fmt.Errorf("cannot write to the state folder %s: %w. No file is lost: check the disk that holds it, and run the same command again", dir, withoutPath(cause))
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// watchedLogs takes no entry after a failed write.
type watchedLogs struct {
	raft.LogStore
	node *Node
}

func (w watchedLogs) StoreLog(log *raft.Log) error { return w.StoreLogs([]*raft.Log{log}) }

func (w watchedLogs) StoreLogs(logs []*raft.Log) error {
	if err := w.node.Fault(); err != nil {
		return err
	}
	return w.node.noteWrite(w.LogStore.StoreLogs(logs))
}

// watchedTerms hides a failed write from raft. That is safe because watchedLogs then takes
// no entry: nothing is committed, and no order is given, under a term that was not stored.
type watchedTerms struct {
	raft.StableStore
	node *Node
}

func (w watchedTerms) Set(key, value []byte) error {
	if w.node.Fault() == nil {
		_ = w.node.noteWrite(w.StableStore.Set(key, value))
	}
	return nil
}

func (w watchedTerms) SetUint64(key []byte, value uint64) error {
	if w.node.Fault() == nil {
		_ = w.node.noteWrite(w.StableStore.SetUint64(key, value))
	}
	return nil
}
