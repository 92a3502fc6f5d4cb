package storage

import (
	"crypto/rand"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"time"
	"unicode/utf8"

	"github.com/drover/drover/storage/internal/vfs"
)

// An entry of the trash spells out the item that it belongs to, so putting it
// back needs no journal, which a full disk could not hold. The item a/b is
// "UNIQUE=a%2Fb=". Where that is too long for one name, it is cut into
// directories, each of which ends in "+".
const (
	trashEnd       = "="
	trashContinues = "+"
)

var (
	escapeItem   = strings.NewReplacer("%", "%25", "/", "%2F")
	unescapeItem = strings.NewReplacer("%25", "%", "%2F", "/")
	// unnamedTrash matches the entries of the first release, which do not say where they belong.
	unnamedTrash = regexp.MustCompile(`^[0-9a-f]{32}-[0-9a-z]+$`)
)

// trashPath returns the directories and the name of an item's entry.
func (d *Disk) trashPath(item string) (dirs []string, base string) {
	text := d.run + d.uniqueName() + trashEnd + escapeItem.Replace(item)
	most := min(max(d.volume.NameMax, 100), 255) - 1

	for len(text) > most {
		// Some filesystems take only whole characters.
		cut := most
		for cut > most-utf8.UTFMax && !utf8.RuneStart(text[cut]) {
			cut--
		}
		dirs = append(dirs, text[:cut]+trashContinues)
		text = text[cut:]
	}
	return dirs, text + trashEnd
}

// trashed is one name on its way through the trash.
type trashed struct {
	disk *Disk
	// trash is nil if the disk has none. beside is set if the entry waits elsewhere.
	trash  vfs.File
	beside bool
	item   string
	// The entry is base in dir. dir is nil before it gets there, and once it has left.
	dir  vfs.File
	base string
	// parts name the directories between the trash and the entry, and chain has them open.
	parts []string
	chain []vfs.File
}

// take renames the item into the trash. An unlink by name could hit a file saved over it since the check; a rename can be undone.
func (t *trashed) take(w *walker, waive Waiver) error {
	from, base, err := w.parent(t.item)
	if err != nil {
		return err
	}
	if err := t.disk.checkAlone(from, base, waive); err != nil {
		return err
	}

	if t.trash == nil {
		return t.takeBeside(from, base)
	}

	err = t.takeToTrash(from, base)
	if t.dir == nil && (isFull(err) || errors.Is(err, syscall.EXDEV)) {
		t.leave()
		return t.takeBeside(from, base)
	}
	return err
}

func (t *trashed) takeToTrash(from vfs.File, base string) (err error) {
	var entry string
	t.parts, entry = t.disk.trashPath(t.item)
	if len(t.parts) == 0 {
		return t.rename(from, base, t.trash, entry)
	}

	t.chain, err = makeChain(t.trash, t.parts)
	if err != nil {
		return err
	}
	return t.rename(from, base, t.chain[len(t.chain)-1], entry)
}

func (t *trashed) rename(from vfs.File, base string, to vfs.File, entry string) error {
	t.base = entry
	err := t.disk.whileWritable(from, func() error { return from.Take(base, to, entry) })
	if err == nil {
		t.dir = to
		return nil
	}

	// On NFS, a rename that reports a failure may have happened.
	_, lookErr := t.disk.lstat(to, entry)
	if lookErr == nil {
		t.dir = to
	}
	if errors.Is(err, syscall.ENOENT) {
		return errGone
	}
	return err
}

func (t *trashed) unlink() error {
	if err := t.disk.whileWritable(t.dir, func() error { return t.dir.Unlink(t.base) }); err != nil {
		return err
	}
	t.leave()
	return nil
}

func (t *trashed) setAside() error {
	path, err := t.disk.putAside(t.dir, t.base, t.item)
	if path == "" {
		return fmt.Errorf("move it to %s/%s: %w", homeName, asideName, err)
	}

	t.leave()
	if err != nil {
		return fmt.Errorf("sync %s: %w", path, err)
	}
	return nil
}

// leave clears away the directories of an entry that has gone. Any that stay are empty, and SweepTrash removes them.
func (t *trashed) leave() {
	for i := len(t.chain) - 1; i >= 0; i-- {
		above := t.trash
		if i > 0 {
			above = t.chain[i-1]
		}
		release(t.chain[i])
		_ = above.Rmdir(t.parts[i])
	}

	if t.beside {
		t.disk.setBeside(t.item, false)
	}

	t.dir = nil
	t.chain = nil
	t.beside = false
}

// restore gives the entry its name back, or else sets it aside and says where it is.
func (t *trashed) restore(w *walker) error {
	defer t.leave()
	if t.dir == nil {
		return nil
	}

	err := w.putBack(t.dir, t.base, t.item)
	if err == nil {
		return nil
	}

	kept, asideErr := t.disk.putAside(t.dir, t.base, t.item)
	if kept == "" && t.beside {
		return fmt.Errorf("%w; it is in its directory or at the disk's root, as %s", err, t.base)
	}
	if asideErr != nil {
		return fmt.Errorf("%w; look for it in %s", err, homeName)
	}
	return fmt.Errorf("%w; it is kept as %s", err, kept)
}

// putBack gives an entry of the trash its item's name, unless something else has taken that.
func (w *walker) putBack(from vfs.File, entry, item string) error {
	dir, base, err := w.parent(item)
	if err != nil {
		return err
	}
	return w.disk.putBack(from, entry, dir, base)
}

func (d *Disk) putBack(from vfs.File, entry string, dir vfs.File, base string) error {
	err := d.whileWritable(dir, func() error { return from.Rename(entry, dir, base) })
	if err == nil {
		return nil
	}

	// A lookup may answer from the kernel's cache, so it cannot overrule a rename that found the name taken.
	there, lookErr := d.lstat(dir, base)
	free := errors.Is(lookErr, syscall.ENOENT) && !errors.Is(err, syscall.EEXIST)
	if free && !d.volume.Coherent {
		// Some servers have neither a rename that does not replace, nor links.
		return d.whileWritable(dir, func() error { return from.Take(entry, dir, base) })
	}

	// Where a rename is a link and an unlink, a crash can come between the two.
	ours, oursErr := d.lstat(from, entry)
	if lookErr == nil && oursErr == nil && there.Same(&ours) && ours.Links > 1 && d.volume.StableInodes {
		return from.Unlink(entry)
	}
	return err
}

// recoverTrash takes back the deletes that a crash interrupted. What cannot be put back waits for SweepTrash.
func (d *Disk) recoverTrash() error {
	w := d.walk()
	defer w.close()

	putBack := func(dir vfs.File, entry, item string) error {
		if item != "" {
			_ = w.putBack(dir, entry, item)
		}
		return nil
	}
	err := d.inWork(trashName, func(trash vfs.File) error {
		if err := d.eachInTrash(trash, "", putBack); err != nil {
			return err
		}

		// A process that was killed did not sync its last deletes, and a later power cut would bring them back.
		return errors.Join(w.sync(), trash.Sync())
	})
	if err != nil {
		return err
	}

	// A view of this disk may have been the one that crashed. Putting its entries back is safe even while it runs.
	if d.view {
		return nil
	}
	view, err := openFolders(d.root, homeName, viewName, trashName)
	if err != nil {
		return nil
	}
	defer release(view)

	return d.eachInTrash(view, "", putBack)
}

// SweepTrash sets aside whatever an interrupted delete has left in the trash, and says where each item is kept.
// No delete may be under way.
func (d *Disk) SweepTrash() (map[string]*Fault, error) {
	kept := map[string]*Fault{}
	sweep := func(dir vfs.File, entry, item string) error {
		if checkName(item) != nil {
			item = entry
		}

		path, err := d.putAside(dir, entry, item)
		if err != nil {
			kept[item] = faultf(Failed, "its delete was interrupted, and it is still in the trash in %s: %v", homeName, err)
			return nil
		}
		kept[item] = faultf(Refused, "its delete was interrupted, and it could not be put back; it is kept as %s", path)
		return nil
	}

	err := d.inWork(trashName, func(trash vfs.File) error { return d.eachInTrash(trash, "", sweep) })
	return kept, err
}

// eachInTrash visits the entries in dir, whose directories so far spell out prefix. An entry of the first release has no item.
func (d *Disk) eachInTrash(dir vfs.File, prefix string, visit func(dir vfs.File, entry, item string) error) error {
	var entries []string
	err := dir.List(func(entry string) error {
		entries = append(entries, entry)
		return nil
	})
	if err != nil {
		return err
	}

	for _, entry := range entries {
		switch {
		case strings.HasSuffix(entry, trashEnd):
			_, escaped, _ := strings.Cut(prefix+strings.TrimSuffix(entry, trashEnd), trashEnd)
			err = visit(dir, entry, unescapeItem.Replace(escaped))
		case strings.HasSuffix(entry, trashContinues):
			err = d.eachBelow(dir, entry, prefix, visit)
		case unnamedTrash.MatchString(entry):
			err = visit(dir, entry, "")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *Disk) eachBelow(dir vfs.File, entry, prefix string, visit func(dir vfs.File, entry, item string) error) error {
	below, err := dir.Open(entry, vfs.Directory, 0)
	if err != nil {
		return err
	}
	defer release(below)

	err = d.eachInTrash(below, prefix+strings.TrimSuffix(entry, trashContinues), visit)
	if !d.config.ReadOnly {
		_ = dir.Rmdir(entry) // it stays if it holds something
	}
	return err
}

// putAside moves an entry of ours to .drover/aside/TIME-RANDOM/ITEM, and returns that path.
// A path with an error means that the entry is there, and may not be durable.
func (d *Disk) putAside(from vfs.File, fromName, item string) (string, error) {
	path := asideName + "/" + time.Now().UTC().Format("20060102T150405Z") + "-" + rand.Text()[:6] + "/" + item
	above, base := split(path)
	parts := strings.Split(above, "/")

	area, err := d.asideAreaFor(from, item)
	if err != nil {
		return "", err
	}
	chain, err := makeChain(area.home, parts)
	if err != nil {
		return "", err
	}
	defer releaseAll(chain)
	d.makeOnBranches(append([]string{homeName}, parts...))

	// The folder is new, so this replaces nothing.
	last := chain[len(chain)-1]
	if err := from.Take(fromName, last, base); err != nil {
		return "", err
	}
	return area.path + "/" + path, d.syncAside(last, base)
}

// asideAreaFor returns the work area that a rename from a directory can reach.
func (d *Disk) asideAreaFor(from vfs.File, item string) (*workArea, error) {
	w := d.walk()
	defer w.close()
	if !d.volume.HasSubvolumes {
		return w.areaFor("")
	}

	info, err := from.Stat()
	if err != nil {
		return nil, err
	}
	if w.top.contains(&info) {
		return w.areaFor("")
	}

	path, _ := split(item)
	return w.areaFor(path)
}

// syncAside makes an entry's new name durable, also where the sync of its directory does nothing.
func (d *Disk) syncAside(dir vfs.File, base string) error {
	if err := errors.Join(dir.Sync(), d.syncBranches()); err != nil {
		return err
	}
	if d.volume.SyncsDirectories {
		return nil
	}

	info, err := dir.Lstat(base)
	if err != nil || !info.IsRegular() {
		return err
	}
	return syncFile(dir, base)
}

// makeChain makes private directories, each inside the one before, and returns them open.
// The way to the last is durable, so that no power cut loses what is renamed into it.
func makeChain(top vfs.File, parts []string) (chain []vfs.File, err error) {
	above := top
	for _, part := range parts {
		dir, err := privateDir(above, part)
		if err != nil {
			releaseAll(chain)
			return nil, err
		}
		chain = append(chain, dir)

		if err := above.Sync(); err != nil {
			releaseAll(chain)
			return nil, err
		}
		above = dir
	}
	return chain, nil
}

// releaseAll skips those that were never opened.
func releaseAll(files []vfs.File) {
	for _, file := range files {
		if file != nil {
			release(file)
		}
	}
}
