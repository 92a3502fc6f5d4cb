package storage

import (
	"errors"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

var errNameTaken = &Fault{Code: Conflict, Reason: "the destination holds something different under this name"}

// findExisting finds which of the pieces' names and directories the disk has already.
func (b *batch) findExisting() {
	w := b.disk.walkWith(&b.options)
	defer w.close()
	w.absent = map[string]bool{}

	b.each("stage", func(_ int, in *inbound) error {
		if b.options.VerifyMedia && !b.disk.volume.ReadsMedia {
			return faultf(Refused, "--verify media cannot get past the destination's own cache on %s; use --verify cache", b.disk.volume.Type)
		}
		return in.findExisting(w)
	})

	spelling := w.spelling()
	b.each("stage", func(_ int, in *inbound) error { return spelling.addExisting(in.Names) })
	b.each("stage", func(_ int, in *inbound) error {
		if err := spelling.checkNew(in.Names); err != nil {
			return err
		}

		path, _ := split(in.Names[0])
		_, err := w.dir(path)
		in.lacksDirectory = errors.Is(err, syscall.ENOENT)
		return nil
	})

	b.each("stage", func(_ int, in *inbound) (err error) {
		in.staging, err = b.stagingFor(w, folderOf(in.Names[0], in.Kind))
		if err != nil {
			return err
		}
		return b.checkAbilities(in)
	})
}

// findExisting fails if one of the item's names is taken by what cannot be a copy of it.
func (in *inbound) findExisting(w *walker) error {
	var existing vfs.Info
	in.missing = in.Names

	for _, name := range in.Names {
		info, err := w.lstat(name)
		if errors.Is(err, syscall.ENOENT) {
			continue
		}
		if err != nil {
			return err
		}

		if kindOf(&info) != in.Kind || (in.Ranged && info.Size != in.Size) {
			return errNameTaken
		}
		if in.existing != "" && !info.Same(&existing) {
			return faultf(Conflict, "the destination holds its hard-linked names as separate files")
		}

		existing = info
		in.existing = name
		in.missing = without(in.missing, name)
	}
	return nil
}

func without(names []string, name string) (rest []string) {
	for _, n := range names {
		if n != name {
			rest = append(rest, n)
		}
	}
	return rest
}
