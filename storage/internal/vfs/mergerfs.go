package vfs

import (
	"fmt"
	"strconv"
	"strings"
)

// Branch is one of a mergerfs pool's.
type Branch struct {
	Path string
	// A NoCreate branch takes no new files, and a ReadOnly one no change at all.
	NoCreate, ReadOnly bool
	// Reserve is the bytes that the pool leaves free on it.
	Reserve int64
}

// parseBranches reads a list such as "/mnt/a=RW:/mnt/b=NC,4G". reserve is for the branches that state none.
func parseBranches(list string, reserve int64) (branches []Branch, err error) {
	for text := range strings.SplitSeq(list, ":") {
		branch := Branch{Path: text, Reserve: reserve}

		var settings string
		if at := strings.LastIndexByte(text, '='); at >= 0 {
			branch.Path = text[:at]
			settings = text[at+1:]
		}

		mode, own, hasOwn := strings.Cut(settings, ",")
		branch.NoCreate = mode == "NC"
		branch.ReadOnly = mode == "RO"
		if hasOwn {
			branch.Reserve, err = parseSize(own)
			if err != nil {
				return nil, err
			}
		}
		branches = append(branches, branch)
	}
	return branches, nil
}

// parseSize reads mergerfs's sizes, whose suffixes count in 1024s.
func parseSize(text string) (int64, error) {
	digits := strings.TrimRight(text, "BKMGTbkmgt")
	suffix := strings.ToUpper(text[len(digits):])

	size, err := strconv.ParseInt(digits, 10, 64)
	shift := 10 * strings.Index("BKMGT", suffix)
	if err != nil || size < 0 || len(suffix) > 1 || size > 1<<(60-shift) {
		return 0, fmt.Errorf("the minimum free space %q is no size", text)
	}
	return size << shift, nil
}
