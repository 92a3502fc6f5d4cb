package storage

import (
	"cmp"
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
)

const (
	// quietPeriod is how long after its last write a file counts as finished.
	quietPeriod = time.Second
	// clockTick bounds the step of the kernel's timestamp clock. A change within one step of another leaves no trace.
	clockTick = 20 * time.Millisecond
	// coarseTick is that step on filesystems that keep whole seconds.
	coarseTick = 2 * time.Second
)

var (
	errChanged = &Fault{Code: Changed, Reason: "it changed during its move"}
	errBusy    = &Fault{Code: Busy, Reason: "it is open for writing"}
	errGone    = &Fault{Code: Gone, Reason: "it no longer exists"}
)

// held is an open copy of an item. A regular file is under a read lease, so
// it has no writer, and a new one is noticed.
type held struct {
	disk   *Disk
	file   vfs.File
	info   vfs.Info
	leased bool
}

// hold opens an item, unless it has become another kind of thing or has a writer.
func (w *walker) hold(name string, kind Kind, waive Waiver) (held, error) {
	file, err := w.open(name, openAs[kind])
	switch {
	case errors.Is(err, syscall.ENOENT):
		return held{}, errGone
	case errors.Is(err, syscall.ELOOP), errors.Is(err, syscall.ENOTDIR), errors.Is(err, syscall.ENXIO):
		return held{}, errChanged
	case errors.Is(err, syscall.EWOULDBLOCK):
		return held{}, errBusy
	case err != nil:
		return held{}, err
	}

	h := held{disk: w.disk, file: file}
	if err := w.checkOpened(&h, name, kind, waive); err != nil {
		h.close()
		return held{}, err
	}
	return h, nil
}

var openAs = [...]vfs.How{File: vfs.Read, Directory: vfs.Directory, Special: vfs.Inspect}

// checkOpened takes the lease and fills in h.info, in that order, so that no write can come unseen between the two.
func (w *walker) checkOpened(h *held, name string, kind Kind, waive Waiver) (err error) {
	var leaseErr error
	if kind == File {
		leaseErr = h.lease(waive)
	}

	h.info, err = h.file.Stat()
	if err != nil {
		return err
	}
	if err := w.checkOnDisk(&h.info, name); err != nil {
		return err
	}
	if kindOf(&h.info) != kind {
		return errChanged
	}

	// Only now, since a lease also fails on what is no longer a file.
	if leaseErr != nil {
		return leaseErr
	}
	if kind != File {
		return nil
	}
	return w.checkLayers(name)
}

// inspect opens a name of any kind, for its metadata only.
func (w *walker) inspect(name string) (held, error) {
	file, err := w.open(name, vfs.Inspect)
	if errors.Is(err, syscall.ENOENT) {
		return held{}, errGone
	}
	if err != nil {
		return held{}, err
	}

	info, err := file.Stat()
	if err != nil {
		release(file)
		return held{}, err
	}
	return held{disk: w.disk, file: file, info: info}, nil
}

func (h *held) lease(waive Waiver) error {
	volume := &h.disk.volume
	err := h.file.Lease()
	// A network filesystem also answers so when it merely has no lease to give.
	if errors.Is(err, syscall.EAGAIN) && (volume.SeesWriters || volume.Pool) {
		return errBusy
	}

	h.leased = err == nil
	if waive&WaiveWriters != 0 {
		return nil
	}

	const remedy = "--waive writers moves it regardless"
	if !volume.SeesWriters {
		return faultf(Refused, "on %s, Drover cannot tell whether it is open for writing; %s", volume.Type, remedy)
	}
	if err != nil {
		return faultf(Refused, "cannot tell whether it is open for writing (%v); %s", err, remedy)
	}
	return nil
}

func (h *held) close() { release(h.file) }

func (h *held) disturbed() bool { return h.leased && !h.file.LeaseHeld() }

// holdQuiet holds an item once it has been left alone for long enough that
// any further change must show in its ctime.
func (w *walker) holdQuiet(ctx context.Context, item *Item, waive Waiver) (held, error) {
	h, err := w.hold(item.Names[0], item.Kind, waive)
	if err != nil || item.Kind == Directory {
		return h, err
	}

	wait := w.disk.unsettledFor(&h.info)
	if wait > 0 {
		before := versionOf(&h.info, nil)
		h.close() // a lease would block the writer that we are waiting for

		h, err = w.holdAfter(ctx, wait, item, waive)
		if err != nil {
			return held{}, err
		}
		if !before.untouched(&h.info) {
			h.close()
			return held{}, faultf(Changed, "it is still being written")
		}
		w.disk.noteWaitedOut(h.info.Ctime)
	}

	for _, name := range item.Names[1:] {
		if err := w.checkLink(&h, name); err != nil {
			h.close()
			return held{}, err
		}
	}
	return h, nil
}

func (w *walker) holdAfter(ctx context.Context, wait time.Duration, item *Item, waive Waiver) (held, error) {
	select {
	case <-time.After(wait):
		return w.hold(item.Names[0], item.Kind, waive)
	case <-ctx.Done():
		return held{}, ctx.Err()
	}
}

// checkLink fails unless a further name leads to the held file.
func (w *walker) checkLink(h *held, name string) error {
	info, err := w.lstat(name)
	if err != nil && !errors.Is(err, syscall.ENOENT) && !hasCode(err, Conflict) {
		return err
	}
	if err != nil || !info.Same(&h.info) {
		return faultf(Changed, "its hard link %q was removed or replaced", name)
	}
	return nil
}

// tickOf bounds the step of the clock that a file's timestamps come from.
func tickOf(info *vfs.Info) time.Duration {
	if info.Ctime.Nanosecond() == 0 {
		return coarseTick
	}
	return clockTick
}

func (d *Disk) unsettledFor(info *vfs.Info) time.Duration {
	if info.IsSymlink() {
		return 0 // nobody can be writing to it
	}

	now := time.Now()
	if info.Ctime.Sub(now) > coarseTick {
		return d.unsettledInFuture(info)
	}

	// Anyone can set mtime, so a time in the future says nothing.
	written := info.Mtime
	if written.After(info.Ctime) {
		written = info.Ctime
	}
	return min(max(info.Ctime.Add(tickOf(info)).Sub(now), written.Add(quietPeriod).Sub(now)), coarseTick)
}

// unsettledInFuture is for a ctime from a clock that was or is ahead. A change by this host's clock cannot
// repeat it. A server's can, until that has moved on by a step, and it has for all times up to one that was waited for.
func (d *Disk) unsettledInFuture(info *vfs.Info) time.Duration {
	if d.volume.LocalClock || info.Ctime.UnixNano() <= d.waitedOut.Load() {
		return 0
	}
	return tickOf(info)
}

// noteWaitedOut may lose a race with another call, which costs only a wait.
func (d *Disk) noteWaitedOut(ctime time.Time) {
	d.waitedOut.Store(max(d.waitedOut.Load(), ctime.UnixNano()))
}

func (h *held) meta() (Meta, error) {
	i := &h.info
	m := Meta{Mode: i.Mode, UID: i.UID, GID: i.GID, Atime: i.Atime, Mtime: i.Mtime, Rdev: i.Rdev}

	var err error
	m.Xattrs, err = h.file.Xattrs()
	if err != nil || !i.IsSymlink() {
		return m, err
	}

	m.Target, m.Atime, err = h.readlink()
	return m, err
}

// readlink returns a symlink's target and its atime. Reading the target moves
// the atime, and no flag prevents that, so it is put back.
func (h *held) readlink() (target string, atime time.Time, err error) {
	h.disk.readingLink.Lock()
	defer h.disk.readingLink.Unlock()

	before, err := h.file.Stat()
	if err != nil {
		return "", atime, err
	}
	target, err = h.file.Readlink()
	if err != nil {
		return "", atime, err
	}

	after, err := h.file.Stat()
	if err == nil && !after.Atime.Equal(before.Atime) {
		_ = h.file.SetTimes(before.Atime, vfs.KeepTime) // only the owner may, and any reader would have moved it
	}
	return target, before.Atime, err
}

// size is the length of the item's content.
func (h *held) size() int64 {
	if h.info.IsRegular() {
		return h.info.Size
	}
	return 0
}

// read hashes a range of the item and passes it to each, which may be nil.
// It reads holes too, so the digest owes nothing to the filesystem's map of them.
func (h *held) read(ctx context.Context, offset, length int64, each func(offset int64, p []byte) error) (digest Digest, err error) {
	if !h.info.IsRegular() {
		return h.readShape()
	}

	buffer := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(buffer)

	// Dropping a few pages costs more than they are worth.
	evicts := !h.disk.volume.InMemory && length > digestBlock
	evicted := offset
	end := offset + length
	for offset < end {
		p := buffer[:min(chunkSize, end-offset)]
		if err := h.readFull(p, offset); err != nil {
			return digest, err
		}

		digest.write(p, offset)
		if each != nil {
			if err := each(offset, p); err != nil {
				return digest, err
			}
		}

		offset += int64(len(p))
		if offset < end {
			if err := h.checkMayGoOn(ctx); err != nil {
				return digest, err
			}
		}

		if evicts && (offset == end || offset-evicted >= writebackStep) {
			h.file.Evict(evicted, pageCeil(offset)-evicted)
			evicted = offset
		}
	}
	return digest, nil
}

// readShape is read for an item that has no bytes.
func (h *held) readShape() (digest Digest, err error) {
	var target string
	if h.info.IsSymlink() {
		target, _, err = h.readlink()
	}
	return shapeDigest(h.info.Type(), h.info.Rdev, target), err
}

func (h *held) readFull(p []byte, offset int64) error {
	n, err := h.file.ReadAt(p, offset)
	if err != nil {
		return err
	}
	if n < len(p) {
		return errChanged
	}
	return nil
}

// checkMayGoOn comes between chunks, since a waiting writer is blocked until we let go.
func (h *held) checkMayGoOn(ctx context.Context) error {
	if h.disturbed() {
		return errBusy
	}
	return ctx.Err()
}

// pageCeil rounds up to any page size, since only whole pages are evicted.
func pageCeil(n int64) int64 { return (n + digestBlock - 1) &^ (digestBlock - 1) }

// hash reads the whole item at the pace of the disk, and proves what it holds.
func (h *held) hash(ctx context.Context, options *Options) (Proof, error) {
	xattrs, err := h.file.Xattrs()
	if err != nil {
		return Proof{}, err
	}

	proof := Proof{Version: versionOf(&h.info, xattrs), Size: h.size(), Hashed: true}
	proof.Digest, err = h.readPaced(ctx, options, 0, proof.Size, nil)
	if err != nil || h.info.IsDir() {
		return proof, err
	}

	now, err := h.file.Stat()
	if err != nil {
		return proof, err
	}
	if !proof.Version.untouched(&now) {
		return proof, errChanged
	}
	return proof, nil
}

// readPaced is read that throttles, and hands each no holes.
func (h *held) readPaced(ctx context.Context, options *Options, offset, length int64, each func(int64, []byte) error) (Digest, error) {
	pass := func(offset int64, p []byte) error {
		for len(p) > 0 {
			step := p[:min(len(p), cmp.Or(options.Step, chunkSize))]
			if err := options.pace(ctx, len(step)); err != nil {
				return err
			}
			if each != nil {
				if err := each(offset, step); err != nil {
					return err
				}
			}

			p = p[len(step):]
			offset += int64(len(step))
		}
		return nil
	}

	holes := holeFinder{file: h.file}
	return h.read(ctx, offset, length, func(offset int64, p []byte) error { return holes.data(offset, p, pass) })
}
