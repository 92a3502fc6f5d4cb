package storage

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// A disk is furnished once it has a marker and Drover's folders. Only receiving
// needs that, so a disk that is full or read-only can be read and deleted from without.

// ownFolders are those of a furnished disk.
type ownFolders struct {
	workArea
	// work is home, or viewName in it. It holds the marker, stage, partial and trash.
	work, trash vfs.File
}

func (o *ownFolders) close() {
	o.workArea.close()
	releaseAll([]vfs.File{o.trash, o.work})
}

// Claim is [Disk.Visit], but also gives the disk a marker and Drover's folders, unless it is full or read-only.
func (d *Disk) Claim() error {
	if err := d.Visit(); err != nil {
		return err
	}

	_, err := d.furnish()
	if err == nil || isFull(err) || errors.Is(err, syscall.EROFS) {
		return nil
	}
	return fmt.Errorf("claim %s: %w", d.config.Path, d.withAdvice(err))
}

// Visit locks the disk against other processes, and takes back what a crash left.
// It writes nothing else: the disk gets its marker when it first receives or deletes.
func (d *Disk) Visit() error {
	if err := d.visit(); err != nil {
		return fmt.Errorf("claim %s: %w", d.config.Path, d.withAdvice(err))
	}
	return nil
}

func (d *Disk) visit() error {
	if err := lock(d.root); err != nil {
		return err
	}
	d.addLayers(d.volume.Backing, 0)

	if err := d.noticeHome(); err != nil {
		return err
	}
	if err := d.lockWork(); err != nil {
		return err
	}
	if d.locked == nil || d.ReadOnly() {
		return nil
	}

	// Not every filesystem that has stopped taking writes says so. It can still be read.
	err := d.recoverWork()
	if errors.Is(err, syscall.EROFS) {
		return nil
	}
	return err
}

func (d *Disk) recoverWork() error {
	if err := d.clearStage(); err != nil {
		return fmt.Errorf("clear staging: %w", err)
	}
	if err := d.recoverTrash(); err != nil {
		return fmt.Errorf("recover the trash: %w", err)
	}
	return nil
}

func lock(dir vfs.File) error {
	err := dir.Lock()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return errors.New("another Drover process is using this disk, or it is listed twice under different paths")
	}
	if err != nil {
		return fmt.Errorf("lock: %w", err)
	}
	return nil
}

// noticeHome looks at Drover's folder, if there is one.
func (d *Disk) noticeHome() error {
	home, err := d.root.Open(homeName, vfs.Directory, 0)
	if errors.Is(err, syscall.ENOENT) {
		d.mayFoldCase.Store(true)
		return nil
	}
	if err != nil {
		return fmt.Errorf("open %s: %w", homeName, err)
	}
	defer release(home)

	info, err := home.Stat()
	if err != nil {
		return err
	}
	if !info.SameMount(&d.rootInfo) {
		return errors.New("its marker is on another mount")
	}
	d.homeInfo.Store(&info)

	_, err = d.root.Lstat(strings.ToUpper(homeName))
	d.mayFoldCase.Store(!errors.Is(err, syscall.ENOENT))
	return nil
}

// lockWork locks the work folder too, if there is one. The first release locks nothing else.
func (d *Disk) lockWork() error {
	if d.locked != nil {
		return nil
	}

	work, err := d.openWork()
	if errors.Is(err, syscall.ENOENT) {
		return d.checkMarker(d.root)
	}
	if err != nil {
		return err
	}
	if err := lock(work); err != nil {
		release(work)
		return err
	}

	d.locked = work
	return d.checkMarker(d.root)
}

// openWork opens the work folder, or one below it.
func (d *Disk) openWork(below ...string) (vfs.File, error) {
	folders := []string{homeName}
	if d.view {
		folders = append(folders, viewName)
	}
	return openFolders(d.root, append(folders, below...)...)
}

// inWork calls use with one of the work folders, unless the disk lacks that.
func (d *Disk) inWork(name string, use func(dir vfs.File) error) error {
	dir, err := d.openWork(name)
	if errors.Is(err, syscall.ENOENT) {
		return nil
	}
	if err != nil {
		return err
	}
	defer release(dir)

	return use(dir)
}

func (d *Disk) clearStage() error { return d.inWork(stageName, removeAll) }

// furnish returns Drover's folders, and first makes them and the marker if need be.
func (d *Disk) furnish() (*ownFolders, error) {
	d.furnishing.Lock()
	defer d.furnishing.Unlock()

	if d.own != nil {
		return d.own, nil
	}
	if d.config.ReadOnly {
		return nil, syscall.EROFS
	}

	own := &ownFolders{workArea: workArea{path: homeName}}
	if err := d.makeOwn(own); err != nil {
		own.close()
		return nil, err
	}
	d.own = own
	return own, nil
}

func (d *Disk) makeOwn(own *ownFolders) (err error) {
	own.home, err = privateDir(d.root, homeName)
	if err != nil {
		return err
	}
	if d.view {
		own.work, err = privateDir(own.home, viewName)
	} else {
		own.work, err = own.home.Open(".", vfs.Directory, 0)
	}
	if err != nil {
		return err
	}

	if err := errors.Join(d.noticeHome(), d.lockWork()); err != nil {
		return err
	}

	if err := own.makeStaging(own.work); err != nil {
		return err
	}
	own.trash, err = privateDir(own.work, trashName)
	if err != nil {
		return err
	}

	d.makeOnBranches([]string{homeName, viewName, trashName})
	return d.establishMarker(own)
}

// withAdvice says what to do about a folder of ours that another user has made.
func (d *Disk) withAdvice(err error) error {
	if !errors.Is(err, syscall.EACCES) {
		return err
	}

	home, lookErr := d.root.Lstat(homeName)
	if lookErr != nil || home.UID == processUser {
		return err
	}

	owner := fmt.Sprint("user ", home.UID)
	if home.UID == 0 {
		owner = "root"
	}
	return fmt.Errorf("%w; its %s folder belongs to %s, so run as that user, or make it yours with chown -R %d", err, homeName, owner, processUser)
}

// privateDir opens a directory of ours, making it if need be. It passes no
// ACL on to what is staged in it.
func privateDir(parent vfs.File, name string) (vfs.File, error) {
	err := parent.Mkdir(name, 0o700)
	if err != nil && !errors.Is(err, syscall.EEXIST) {
		return nil, fmt.Errorf("make %s: %w", name, err)
	}
	dir, err := parent.Open(name, vfs.Directory, 0)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", name, err)
	}

	err = dir.RemoveXattr("system.posix_acl_default")
	if err != nil && !errors.Is(err, syscall.ENODATA) && !errors.Is(err, syscall.ENOTSUP) && !errors.Is(err, syscall.EPERM) {
		release(dir)
		return nil, fmt.Errorf("clear the default ACL of %s: %w", name, err)
	}
	return dir, nil
}
