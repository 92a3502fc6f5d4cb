package vfs

import (
	"encoding/binary"
	"maps"
	"testing"
)

// record is one entry as getdents64 gives it.
func record(inode uint64, name string) []byte {
	const length = 32

	entry := make([]byte, length)
	binary.NativeEndian.PutUint64(entry, inode)
	binary.NativeEndian.PutUint16(entry[16:], length)
	copy(entry[19:], name)
	return entry
}

func TestAnEntryWithoutAnInodeNumberIsListed(t *testing.T) {
	records := record(2, ".")
	records = append(records, record(0, "unnumbered")...)
	records = append(records, record(7, "numbered")...)

	got := map[string]uint64{}
	err := eachEntry(records, func(name string, inode uint64) error {
		got[name] = inode
		return nil
	})

	want := map[string]uint64{"unnumbered": 0, "numbered": 7}
	if err != nil || !maps.Equal(got, want) {
		t.Errorf("listed %v (%v), want %v", got, err, want)
	}
}
