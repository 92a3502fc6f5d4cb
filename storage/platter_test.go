package storage

import (
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
)

// slowFile takes a second of the fake clock for each read and sync, and notes whether any of those overlap.
type slowFile struct {
	vfs.File
	cached bool
	// failsAt, unless it is 0, is the offset of a read that fails.
	failsAt int64

	underWay   atomic.Int32
	overlapped atomic.Bool
}

func (f *slowFile) take() {
	if f.underWay.Add(1) > 1 {
		f.overlapped.Store(true)
	}
	time.Sleep(time.Second)
	f.underWay.Add(-1)
}

func (f *slowFile) Cached(_, _ int64) bool { return f.cached }

func (f *slowFile) ReadAt(p []byte, offset int64) (int, error) {
	f.take()
	if f.failsAt != 0 && offset == f.failsAt {
		return 0, syscall.EIO
	}
	return f.File.ReadAt(p, offset)
}

func (f *slowFile) Sync() error {
	f.take()
	return f.File.Sync()
}

func TestCoresShareAReadBackOnlyWhereAHardDiskWaitsForIt(t *testing.T) {
	// The range ends inside its third part, and the file goes on at both ends.
	const offset, length = digestBlock, 2*sharedPart + 1000
	data := noise(1, offset+length+1000)
	want := Range{Offset: offset, Length: length}
	want.Digest.write(data[offset:offset+length], offset)

	giveWay := func(context.Context) error { return nil }
	for name, c := range map[string]struct {
		rotation Rotation
		options  Options
		cached   bool
		failsAt  int64
		changed  int
		isShared bool
		err      error
	}{
		"from the cache":        {rotation: Rotates, cached: true, isShared: true},
		"from the platter":      {rotation: Rotates},
		"a gentle run":          {rotation: Rotates, cached: true, options: Options{GiveWay: giveWay}},
		"a fast disk":           {rotation: SolidState, cached: true},
		"a part that fails":     {rotation: Rotates, cached: true, isShared: true, failsAt: offset + sharedPart, err: syscall.EIO},
		"a last byte that lies": {rotation: Rotates, cached: true, isShared: true, changed: offset + length - 1, err: errMismatch},
	} {
		t.Run(name, func(t *testing.T) {
			inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
				r.b.Rotation = c.rotation
				r.b.put("x", data)
				check(r.b.open())
				file := &slowFile{File: must(r.b.root.Open("x", vfs.Update, 0)), cached: c.cached, failsAt: c.failsAt}
				check(file.WriteAt([]byte{^data[c.changed]}, int64(c.changed)))

				b := &batch{ctx: t.Context(), disk: r.b.Disk, options: c.options}
				err := b.readBack(&held{disk: r.b.Disk, file: file, info: must(file.Stat())}, want)

				if !errors.Is(err, c.err) {
					t.Errorf("it ended with %v, want %v", err, c.err)
				}
				if file.overlapped.Load() != c.isShared {
					t.Errorf("reads overlapped: %v, want %v", file.overlapped.Load(), c.isShared)
				}
			})
		})
	}
}

func TestAHardDiskSyncsItsDirectoriesTogether(t *testing.T) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.b.Rotation = Rotates
		check(r.b.open())
		dir := &slowFile{File: r.b.root}
		w := r.b.walk()
		w.dirs = map[string]vfs.File{"one": dir, "two": dir}

		check(w.sync())

		if !dir.overlapped.Load() {
			t.Error("it synced one directory after the other")
		}
	})
}
