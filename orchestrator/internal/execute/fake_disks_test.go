package execute

import (
	"encoding/binary"
	"time"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

const (
	original = "data"
	fileSize = int64(len(original))
)

type place struct{ disk, name string }

type file struct {
	inode              uint64
	content            string
	mode, mtime, ctime uint32
	// recent is set if it has changed since the migration began, and unsettled if it may have.
	recent, unsettled bool
}

// version has the layout that link.SameState reads.
func (f *file) version() []byte {
	version := make([]byte, 32)
	binary.LittleEndian.PutUint64(version, f.inode)
	binary.LittleEndian.PutUint32(version[8:], f.mode)
	binary.LittleEndian.PutUint32(version[12:], f.mtime)
	binary.LittleEndian.PutUint32(version[16:], f.ctime)
	return version
}

// proof has the content itself for a digest.
func (f *file) proof(read bool) *linkv1.Proof {
	proof := &linkv1.Proof{Version: f.version(), Size: int64(len(f.content))}
	if read {
		proof.Digest = []byte(f.content)
	}
	return proof
}

// touch moves only the ctime, as a rename does.
func (f *file) touch() {
	f.ctime++
	f.recent = true
}

func (f *file) edit() {
	f.content = "edit"
	f.mtime++
	f.touch()
}

func (f *file) chmod() {
	f.mode++
	f.touch()
}

type fakeDisks struct {
	files  map[place]*file
	inodes uint64
	jobs   uint64
	// aside has each disk on which a copy was set aside.
	aside []string

	offline, forgotten map[string]bool
	since              time.Time
}

func newFakeDisks() fakeDisks {
	return fakeDisks{files: map[place]*file{}, offline: map[string]bool{}, forgotten: map[string]bool{}, since: time.Now()}
}

func (d *fakeDisks) create(disk, name string) *file {
	d.inodes++
	f := &file{inode: d.inodes, content: original}
	d.files[place{disk, name}] = f
	return f
}

// file returns a disk's copy of "f".
func (d *fakeDisks) file(disk string) *file { return d.files[place{disk, itemName}] }

func (d *fakeDisks) remove(disk string) { delete(d.files, place{disk, itemName}) }

// find returns the file that has any of the names, or nil.
func (d *fakeDisks) find(disk string, names [][]byte) *file {
	for _, name := range names {
		if f := d.files[place{disk, string(name)}]; f != nil {
			return f
		}
	}
	return nil
}

func (d *fakeDisks) unlink(disk string, names [][]byte) {
	for _, name := range names {
		delete(d.files, place{disk, string(name)})
	}
}

func (d *fakeDisks) copyFile(from, to string, names [][]byte) *linkv1.Arrival {
	source := d.find(from, names)
	found := d.find(to, names)
	switch {
	case source == nil:
		return &linkv1.Arrival{Fault: faultOf(gone)}
	case found != nil && found.content != source.content:
		return &linkv1.Arrival{Fault: faultOf(conflict)}
	case found != nil:
		return &linkv1.Arrival{Source: source.proof(true), Copy: found.version(), Existed: true}
	}

	made := d.create(to, string(names[0]))
	made.content = source.content
	made.mode = source.mode
	made.recent = true
	for _, name := range names {
		d.files[place{to, string(name)}] = made
	}
	return &linkv1.Arrival{Source: source.proof(true), Copy: made.version()}
}

// holdersOf returns the letters of the disks that hold an item.
func (d *fakeDisks) holdersOf(name string) (disks string) {
	for _, disk := range diskLetters {
		if d.files[place{string(disk), name}] != nil {
			disks += string(disk)
		}
	}
	return disks
}

func (d *fakeDisks) Record(disk string) *statev1.Disk {
	if d.forgotten[disk] {
		return nil
	}
	return &statev1.Disk{Name: disk}
}

func (d *fakeDisks) Online(disk string) bool            { return !d.offline[disk] }
func (d *fakeDisks) Since(string) time.Time             { return d.since }
func (d *fakeDisks) Changed() <-chan struct{}           { return nil }
func (d *fakeDisks) DescribeOffline(disk string) string { return disk + " is offline" }
