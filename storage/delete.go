package storage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// No test of identity finds every way in which two paths can be one file. So a
// delete can be taken back until the survivor has been seen without it:
//
//  1. Hold the copy, and check that it is the proven version.
//  2. Rename its names into the trash, under names that say where they belong.
//  3. Ask the witness whether the survivor is still there, and untouched.
//  4. Check the copy again, and unlink it.
//
// After any failure the names are put back, and after a crash Visit does that.

// Witness looks at the survivors of the claims with these indexes, and returns a fault or nil for each.
type Witness func(ctx context.Context, indexes []int) ([]*Fault, error)

// Delete deletes each claimed copy, if it is still the proven version, nobody
// has it open for writing, and the witness still sees its survivor once its names are gone.
//
// If a survivor goes with a name, all claims that are not yet deleted get the fault [Aliased].
// A copy that has vanished gets [Gone], unless its claim is Begun.
func (d *Disk) Delete(ctx context.Context, claims []Claim, witness Witness, options Options) ([]*Fault, error) {
	del := &deletion{claims: claims, witness: witness, options: &options, dispose: (*trashed).unlink}
	return del.run(ctx, d)
}

// Remove is [Disk.Delete] for a caller that itself vouches that an equal copy is
// durable elsewhere, and is not this very file. A copy that is gone already counts as removed.
func (d *Disk) Remove(ctx context.Context, claims []Claim, options Options) ([]*Fault, error) {
	claims = slices.Clone(claims)
	for i := range claims {
		claims[i].Begun = true
	}
	return d.Delete(ctx, claims, noWitness, options)
}

// SetAside moves each claimed copy into .drover/aside, if it is still the proven version and nobody has it open for writing.
func (d *Disk) SetAside(ctx context.Context, claims []Claim, options Options) ([]*Fault, error) {
	del := &deletion{claims: claims, witness: noWitness, options: &options, dispose: (*trashed).setAside}
	return del.run(ctx, d)
}

func noWitness(_ context.Context, indexes []int) ([]*Fault, error) {
	return make([]*Fault, len(indexes)), nil
}

var (
	errAliased  = &Fault{Code: Aliased, Reason: "taking its name away took the other copy too, so the two disks show the same files"}
	errReadOnly = &Fault{Code: Refused, Reason: "its disk is read-only"}
	errRelinked = &Fault{Code: Changed, Reason: "a hard link to it was added or removed during its move"}
)

// maxDetachedReads bounds the bytes that are read while other copies wait in the trash.
const maxDetachedReads = 8 << 20

// deletion is one call of Delete or SetAside.
type deletion struct {
	claims  []Claim
	witness Witness
	options *Options
	dispose func(*trashed) error

	disk *Disk
	// trash is nil if the disk has none.
	trash    vfs.File
	walker   *walker
	spelling *spelling
	faults   []*Fault
	// waiting are the copies whose names are in the trash, and reads the bytes that were read since the first went there.
	waiting []*detached
	reads   int64
	aliased bool
}

// detached is a copy whose names have been taken away.
type detached struct {
	index int
	held
	version Version
	names   []*trashed
	// folder is set instead of names for an empty directory. It is what making that again takes.
	folder *Meta
	// counted is set if its descriptor counts against keptFiles.
	counted bool
}

func (del *deletion) run(ctx context.Context, d *Disk) ([]*Fault, error) {
	if err := d.Check(); err != nil {
		return nil, err
	}

	if d.config.ReadOnly {
		return slices.Repeat([]*Fault{errReadOnly}, len(del.claims)), nil
	}

	// Each call tries again, as the last may have freed the room for a trash.
	own, noTrash := d.furnish()
	if noTrash == nil {
		del.trash = own.trash
	}

	del.disk = d
	del.faults = make([]*Fault, len(del.claims))
	del.walker = d.walkWith(del.options)
	defer del.walker.close()

	del.spelling = del.walker.spelling()
	for i := range del.claims {
		if err := del.claims[i].check(); err != nil {
			return nil, err
		}
		if del.claims[i].Begun {
			del.faults[i] = failure("delete", del.walker.recoverMissing(del.claims[i].Names))
		}
		del.spelling.add(del.claims[i].Names)
	}

	err := del.deleteAll(ctx)
	del.restoreWaiting(nil)

	// A delete that a power cut undid would come back as a copy that nobody knows of.
	syncErr := del.walker.sync()
	if del.trash != nil {
		syncErr = errors.Join(syncErr, del.trash.Sync())
	}
	if syncErr != nil {
		return nil, fmt.Errorf("sync deletes: %w", syncErr)
	}
	if err != nil {
		return nil, err
	}
	return del.faults, nil
}

func (del *deletion) deleteAll(ctx context.Context) error {
	for _, i := range del.disk.deletionOrder(del.claims) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := del.start(ctx, i); err != nil {
			return err
		}
	}
	return del.finishWaiting(ctx)
}

// start takes one claim as far as the trash. Its error is one that ends the whole call.
func (del *deletion) start(ctx context.Context, i int) error {
	if del.faults[i] != nil {
		return nil
	}
	if del.aliased {
		del.faults[i] = errAliased
		return nil
	}

	surplus, err := del.hold(i)
	if surplus == nil {
		del.faults[i] = failure("delete", err)
		return nil
	}

	// Those that wait are out of sight and hold up writers, so they do not wait for a long read.
	claim := &del.claims[i]
	if surplus.needsReading(claim) {
		del.reads += claim.Proof.Size
	}
	surplus.counted = keptFiles.TryAcquire(1)
	if del.reads > maxDetachedReads || !surplus.counted {
		if err := del.finishWaiting(ctx); err != nil {
			surplus.close()
			return err
		}
	}

	if err := del.detach(ctx, surplus); err != nil {
		del.restore(surplus, failure("delete", err))
		return nil
	}
	del.waiting = append(del.waiting, surplus)
	return nil
}

// hold opens a claimed copy. It returns neither a copy nor an error if nothing is left to delete.
func (del *deletion) hold(i int) (*detached, error) {
	claim := &del.claims[i]
	names, err := del.presentNames(claim)
	if err != nil {
		return nil, err
	}

	var h held
	err = errGone
	if len(names) > 0 {
		h, err = del.walker.hold(names[0], claim.Kind, del.options.Waive)
	}
	if errors.Is(err, errGone) && (claim.Begun || claim.Kind == Directory) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}

	surplus := &detached{index: i, held: h, version: claim.Proof.Version}
	if claim.Kind != Directory {
		for _, name := range names {
			surplus.names = append(surplus.names, &trashed{disk: del.disk, trash: del.trash, item: name})
		}
	}
	return surplus, nil
}

// presentNames returns those of a claim's names that are left. Only an earlier attempt may have removed some.
func (del *deletion) presentNames(claim *Claim) (present []string, err error) {
	for i, name := range claim.Names {
		if err := checkName(name); err != nil {
			return nil, err
		}

		err := del.spelling.checkHeld(claim.Names[i : i+1])
		if err == nil && len(claim.Names) > 1 {
			_, err = del.walker.lstat(name)
		}
		if errors.Is(err, errGone) || errors.Is(err, syscall.ENOENT) {
			continue
		}
		if err != nil {
			return nil, err
		}
		present = append(present, name)
	}

	if len(present) > 0 && len(present) < len(claim.Names) && !claim.Begun {
		return nil, errRelinked
	}
	return present, nil
}

// detach checks a held copy, and takes its names away.
func (del *deletion) detach(ctx context.Context, surplus *detached) error {
	claim := &del.claims[surplus.index]
	if del.aliased {
		return errAliased
	}
	if claim.Kind == Directory {
		return del.detachFolder(surplus, claim)
	}

	if int(surplus.info.Links) > len(surplus.names) {
		return errRelinked
	}
	if err := surplus.matches(ctx, claim, del.options); err != nil {
		return err
	}

	// Only the first name was opened and read.
	for _, name := range surplus.names[1:] {
		if err := del.walker.checkLink(&surplus.held, name.item); err != nil {
			return err
		}
	}

	for _, name := range surplus.names {
		if err := name.take(del.walker, del.options.Waive); err != nil {
			return err
		}
	}
	return nil
}

// detachFolder removes an empty directory. One that has entries now stays, and carries those.
func (del *deletion) detachFolder(surplus *detached, claim *Claim) error {
	meta, err := surplus.meta()
	if err != nil {
		return err
	}

	// An empty directory is nothing but its metadata.
	proven := claim.Proof.Version
	now := versionOf(&surplus.info, meta.Xattrs)
	unchanged := proven == Version{} || (proven.sameAttributes(now) && proven.sameXattrs(now))
	if !unchanged && isEmpty(surplus.file) {
		return errChanged
	}

	if err := del.walker.removeEmpty(claim.Names[0]); err != nil {
		return err
	}

	surplus.folder = &meta
	return nil
}

func isEmpty(dir vfs.File) bool {
	return dir.List(func(string) error { return syscall.ENOTEMPTY }) == nil
}

// needsReading reports whether only its content can show that the held file is still the proven one.
func (h *held) needsReading(claim *Claim) bool {
	return !claim.Proof.Version.untouched(&h.info) || !h.disk.volume.ChangeTimes || h.info.IsSymlink()
}

// matches fails unless the held file is the proven one. A ctime that has
// moved, as after we put its name back, costs a second read.
func (h *held) matches(ctx context.Context, claim *Claim, options *Options) error {
	proof := &claim.Proof
	if !h.needsReading(claim) {
		return nil
	}
	if !proof.Hashed || !h.disk.sameAfterRename(proof.Version, &h.info) {
		return errChanged
	}

	now, err := h.hash(ctx, options)
	if err != nil {
		return err
	}
	if now.Digest != proof.Digest {
		return errChanged
	}
	return nil
}

// finishWaiting asks the witness about the copies in the trash, and disposes of each or puts it back.
func (del *deletion) finishWaiting(ctx context.Context) error {
	del.reads = 0
	if len(del.waiting) == 0 {
		return nil
	}

	indexes := make([]int, len(del.waiting))
	for i, surplus := range del.waiting {
		indexes[i] = surplus.index
	}
	seen, err := del.witness(ctx, indexes)
	if err != nil {
		return err
	}
	if len(seen) != len(indexes) {
		return errMalformed
	}

	// Where one survivor went, a cache may be hiding that the others went too.
	isGone := func(fault *Fault) bool { return fault != nil && fault.Code == Gone }
	if slices.ContainsFunc(seen, isGone) {
		del.aliased = true
		del.restoreWaiting(errAliased)
		return nil
	}

	folders := map[string]error{}
	for i, surplus := range del.waiting {
		if err := del.checkFolders(surplus, folders); err != nil {
			del.restore(surplus, failure("delete", err))
			continue
		}
		if seen[i] != nil {
			del.restore(surplus, faultf(Failed, "the other copy could not be confirmed at the last moment: %s", seen[i].Reason))
			continue
		}
		del.finish(surplus)
	}
	del.waiting = del.waiting[:0]
	return nil
}

// checkFolders fails if a copy's directory was renamed while it was open here. The copy
// may have had another name when it was taken, and no survivor has that name.
func (del *deletion) checkFolders(surplus *detached, checked map[string]error) error {
	for _, name := range surplus.names {
		path, _ := split(name.item)
		err, known := checked[path]
		if !known {
			err = del.walker.checkNotRenamed(path)
			checked[path] = err
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (del *deletion) finish(surplus *detached) {
	if err := surplus.checkInTrash(); err != nil {
		del.restore(surplus, failure("delete", err))
		return
	}

	// NFS and FUSE keep a file that is unlinked while it is open, under a hidden name.
	if !del.disk.volume.SeesWriters {
		surplus.close()
	}
	for _, name := range surplus.names {
		if err := del.dispose(name); err != nil {
			del.restore(surplus, failure("delete", err))
			return
		}
	}
	surplus.close()
}

// checkInTrash fails unless what was renamed is the copy that was checked, and nobody has touched it since.
func (c *detached) checkInTrash() error {
	if len(c.names) == 0 {
		return nil
	}

	for _, name := range c.names {
		info, err := c.disk.lstat(name.dir, name.base)
		if err != nil {
			return err
		}
		if !c.disk.sameAfterRename(c.version, &info) {
			return errChanged
		}
		if int(info.Links) > len(c.names) {
			return errRelinked
		}
	}

	xattrs, err := c.file.Xattrs()
	if err != nil {
		return err
	}
	if !c.version.sameXattrs(versionOf(&c.info, xattrs)) {
		return errChanged
	}

	if c.disturbed() {
		return errBusy
	}
	return nil
}

func (del *deletion) restoreWaiting(why *Fault) {
	for _, surplus := range del.waiting {
		del.restore(surplus, why)
	}
	del.waiting = nil
}

// restore puts a copy back, and records why it stays.
func (del *deletion) restore(surplus *detached, why *Fault) {
	defer surplus.close()
	del.faults[surplus.index] = why

	var err error
	if surplus.folder != nil {
		err = del.walker.remakeFolder(del.claims[surplus.index].Names[0], surplus.folder)
	}
	for _, name := range surplus.names {
		err = errors.Join(err, name.restore(del.walker))
	}
	if err == nil {
		return
	}

	code := Refused
	if why == errAliased {
		code = Aliased
	}
	del.faults[surplus.index] = faultf(code, "its delete was called off, and it could not be put back: %v", err)
}

// close may be called twice.
func (c *detached) close() {
	if c.file == nil {
		return
	}

	c.held.close()
	c.file = nil
	if c.counted {
		keptFiles.Release(1)
	}
}
