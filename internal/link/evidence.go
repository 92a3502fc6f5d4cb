package link

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/link/linkv1"
)

// A version is four fields of 8 bytes: the inode number, a hash of the size,
// mode, owner and mtime, the ctime, and a hash of the xattrs.
const (
	versionSize  = 32
	attributesAt = 8
	changeTimeAt = 16
	xattrsAt     = 24
)

// SameState compares two versions of a file, less the ctime, which Drover's own renames move.
func SameState(a, b []byte) bool {
	if len(a) != versionSize || len(b) != versionSize {
		return false
	}
	return bytes.Equal(a[:changeTimeAt], b[:changeTimeAt]) && bytes.Equal(a[xattrsAt:], b[xattrsAt:])
}

// InodeOf returns the inode number in a version, or 0.
func InodeOf(version []byte) uint64 {
	if len(version) != versionSize {
		return 0
	}
	return binary.LittleEndian.Uint64(version[:attributesAt])
}

// TimeOf puts a time into the form that it has on the wire.
func TimeOf(t time.Time) *linkv1.Time {
	return &linkv1.Time{Seconds: t.Unix(), Nanos: uint32(t.Nanosecond())}
}

// TimeFrom undoes [TimeOf].
func TimeFrom(t *linkv1.Time) time.Time { return time.Unix(t.GetSeconds(), int64(t.GetNanos())) }

const unplacedHeader = "Drover-Unplaced"

// Unplaced marks the error of a transfer that has given no copy its real name.
func Unplaced(err error) error {
	marked := connect.NewError(connect.CodeOf(err), errors.New(Message(err)))
	marked.Meta().Set(unplacedHeader, "true")
	return marked
}

// MayHavePlaced is false for a failed transfer that never reached its agent, or that the agent marked as [Unplaced].
func MayHavePlaced(err error) bool {
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "dial" {
		return false
	}

	coded, ok := errors.AsType[*connect.Error](err)
	if !ok {
		return true
	}

	// Meta writes to an error that has none, and goroutines may share this one.
	own := *coded
	return own.Meta().Get(unplacedHeader) == ""
}
