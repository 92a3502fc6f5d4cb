package storage

import (
	"context"
	"errors"
	"os"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// What would stop a move half way is looked for before anything is copied.

// parentDir is an open directory, with what it allows to be done to its entries.
type parentDir struct {
	disk *Disk
	file vfs.File
	info vfs.Info
	// denied is why this process may not add or remove entries, or nil.
	denied error
}

var processUser = uint32(os.Geteuid())

func (d *Disk) parentOf(dir vfs.File) (*parentDir, error) {
	info, err := dir.Stat()
	if err != nil {
		return nil, err
	}

	parent := &parentDir{disk: d, file: dir, info: info}
	err = dir.MayChange()
	if errors.Is(err, syscall.EACCES) || errors.Is(err, syscall.EROFS) {
		parent.denied = err
	}
	return parent, nil
}

// pin says what would stop the deletion of an entry, if anything, and which waiver lifts that.
func (p *parentDir) pin(base string, info *vfs.Info) (reason string, unpin Waiver) {
	sticky := p.info.Mode&syscall.S_ISVTX != 0 && processUser != 0 && processUser != p.info.UID
	canUnlock := p.info.UID == processUser && mayUnlock(&p.info)

	switch {
	case info.Immutable:
		return "it is immutable; chattr -i lets it go", 0
	case info.AppendOnly:
		return "it is append-only; chattr -a lets it go", 0
	case p.info.Immutable:
		return "its directory is immutable; chattr -i on that lets it go", 0
	case p.info.AppendOnly:
		return "its directory is append-only; chattr -a on that lets it go", 0
	case p.denied != nil && !canUnlock:
		return "the agent may not change its directory: " + p.denied.Error(), 0
	case sticky && info.UID != processUser:
		return "it is another user's, in a sticky directory", 0
	case info.IsDir():
		return "", 0
	}

	err := p.disk.checkAlone(p.file, base, 0)
	if errors.Is(err, errPoolIsSilent) {
		return err.Error(), WaiveHidden
	}
	if hasCode(err, Refused) {
		return err.Error(), 0
	}
	return "", 0
}

// Obstacles reports for each item what would keep this disk from taking it. It changes nothing.
func (d *Disk) Obstacles(ctx context.Context, items []Item, options Options) ([]*Fault, error) {
	w := d.walkWith(&options)
	defer w.close()
	spelling := w.spelling()

	faults := make([]*Fault, len(items))
	for i := range items {
		if err := errors.Join(ctx.Err(), items[i].check()); err != nil {
			return nil, err
		}
		faults[i] = failure("look", w.obstacle(&items[i], spelling))
	}

	for i := range items {
		if faults[i] == nil {
			faults[i] = failure("look", spelling.checkNew(items[i].Names))
		}
	}
	return faults, d.Check()
}

func (w *walker) obstacle(item *Item, spelling *spelling) error {
	in := inbound{Piece: &Piece{Item: *item}}
	if err := in.findExisting(w); err != nil {
		return err
	}

	for _, name := range in.missing {
		if err := w.checkMayAdd(name); err != nil {
			return err
		}
	}
	return spelling.addExisting(item.Names)
}

// checkMayAdd fails if the deepest directory that exists above name takes no new entry.
func (w *walker) checkMayAdd(name string) error {
	path, _ := split(name)
	dir, err := w.dir(path)
	if errors.Is(err, syscall.ENOENT) {
		return w.checkMayAdd(path)
	}
	if err != nil {
		return err
	}

	parent, err := w.disk.parentOf(dir)
	if err != nil {
		return err
	}
	if parent.info.Immutable {
		return faultf(Refused, "the destination's directory %q is immutable; chattr -i opens it", "/"+path)
	}
	if parent.denied != nil {
		return faultf(Refused, "the destination's agent may not change its directory %q: %v", "/"+path, parent.denied)
	}
	return nil
}
