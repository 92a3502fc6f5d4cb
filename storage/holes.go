package storage

import (
	"bytes"
	"math"

	"github.com/drover/drover/storage/internal/vfs"
)

const holeSize = 4096

var zeros [holeSize]byte

// holeFinder tells holes from data in a file that is read from start to end.
// A page is a hole only if it reads as zeros and the filesystem agrees, so a
// wrong extent map can cost space but never data.
type holeFinder struct {
	file vfs.File
	// The file has a hole up to start, then data up to end.
	start, end int64
}

// data calls each for the runs of p that are not holes.
func (h *holeFinder) data(offset int64, p []byte, each func(int64, []byte) error) error {
	run := 0
	for at := 0; at < len(p); at += holeSize {
		page := p[at:min(at+holeSize, len(p))]
		if page[0] != 0 || !bytes.Equal(page, zeros[:len(page)]) || !h.hole(offset+int64(at), len(page)) {
			continue
		}
		if run < at {
			if err := each(offset+int64(run), p[run:at]); err != nil {
				return err
			}
		}
		run = at + len(page)
	}
	if run == len(p) {
		return nil
	}
	return each(offset+int64(run), p[run:])
}

func (h *holeFinder) hole(offset int64, length int) bool {
	if offset >= h.end {
		h.start, h.end = h.nextData(offset)
	}
	return offset+int64(length) <= h.start
}

// nextData returns the first run of data at or after offset. Where the filesystem does not say, all is data.
func (h *holeFinder) nextData(offset int64) (start, end int64) {
	start, end, err := h.file.Extent(offset)
	if err != nil {
		return 0, math.MaxInt64
	}
	if start < 0 {
		return math.MaxInt64, math.MaxInt64
	}
	return start, end
}

// hasHoles asks the filesystem about a file of this size.
func hasHoles(file vfs.File, size int64) (bool, error) {
	start, end, err := file.Extent(0)
	return start != 0 || end < size, err
}
