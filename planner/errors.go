package planner

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"
)

// The causes of a [RowError].
var (
	ErrUnknownItem = errors.New("no disk holds this item")
	ErrUnknownDisk = errors.New("no such disk")
	ErrBadPath     = errors.New("not a clean path inside the disk")
	ErrDraining    = errors.New("the destination is draining")

	errCordoned = errors.New("the destination is cordoned")
	errReadOnly = errors.New("the destination is read-only")
)

// RowError reports a row of the target that cannot be followed.
type RowError struct {
	// Line is the row's [Row.Line].
	Line int32
	Item string
	Err  error
}

// Error names the line, the item and the cause.
func (e *RowError) Error() string {
	if e.Line > 0 {
		return fmt.Sprintf("line %d: item %q: %v", e.Line, e.Item, e.Err)
	}
	return fmt.Sprintf("item %q: %v", e.Item, e.Err)
}

// Unwrap returns the cause.
func (e *RowError) Unwrap() error { return e.Err }

// SpaceError reports a target that does not fit.
type SpaceError struct {
	// Disk is the disk that lacks room. From [Drain], it is the disk whose data has nowhere to go.
	Disk string
	// Short is the bytes of room that are missing, and Inodes the inodes.
	Short, Inodes int64

	// detail says what a drain tried.
	detail string
}

// Error names the disk and the shortfall.
func (e *SpaceError) Error() string {
	text := fmt.Sprintf("not enough space for disk %s: %s short", e.Disk, formatBytes(e.Short))
	if e.Short <= 0 && e.Inodes > 0 {
		text = fmt.Sprintf("not enough inodes for disk %s: %d short", e.Disk, e.Inodes)
	}

	if e.detail == "" {
		return text
	}
	return text + "; " + e.detail
}

func formatBytes(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }
