package storage

import (
	"errors"
	"syscall"
)

// recheck asks the source whether what was read is still what it holds.
func (b *batch) recheck() error {
	versions := make([]*Version, len(b.pieces))
	needed := false
	b.each("", func(i int, in *inbound) error {
		// The seal rechecks for all of a file's ranges.
		if !in.Ranged {
			versions[i] = &in.Source.Version
			needed = true
		}
		return nil
	})
	if !needed {
		return nil
	}

	faults, err := b.source.Recheck(b.ctx, versions)
	if err != nil {
		return err
	}
	if len(faults) != len(versions) {
		return errMalformed
	}

	b.each("", func(i int, in *inbound) error {
		if faults[i] == nil {
			return nil
		}
		if faults[i].Code == Gone && in.dir != nil {
			return b.keepAside(in)
		}
		return faults[i]
	})
	return nil
}

// keepAside keeps a staged copy whose source has vanished: it may be the last one.
func (b *batch) keepAside(in *inbound) *Fault {
	kept, err := b.disk.putAside(in.dir, in.name, in.Names[0])
	if errors.Is(err, syscall.ENOENT) {
		return errGone
	}
	if err != nil {
		return faultf(Gone, "it vanished during its move, and the copy could not be kept: %v", err)
	}
	return faultf(Gone, "it vanished during its move; the destination keeps the copy as %s", kept)
}
