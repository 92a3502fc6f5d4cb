package modeltest

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path"
	"strings"
	"syscall"

	"github.com/drover/drover/storage"
	"github.com/drover/drover/storage/storagetest"
)

// version is a file's content and metadata. No two writes give the same one.
type version struct {
	content content
	mode    uint32
	mtime   int64
	xattrs  string
}

type content struct {
	size int64
	sum  uint32
}

func (v version) String() string {
	return fmt.Sprintf("[%d bytes %08x, mode %o%s]", v.content.size, v.content.sum, v.mode&0o7777, v.xattrs)
}

type file struct {
	version
	inode uint64
}

// listing is a store's regular files by path, those in .drover too.
type listing map[string]file

// isItem is false for what is in .drover.
func isItem(name string) bool { return !strings.HasPrefix(name, ".drover/") }

// inFolder reports whether a path is in this folder of a store's .drover, or of its view's.
func inFolder(name, folder string) bool { return strings.Contains(name, ".drover/"+folder+"/") }

// asideItem returns the item that a path of the form .drover/aside/FOLDER/ITEM is a copy of, or "".
func asideItem(name string) string {
	_, rest, _ := strings.Cut(name, ".drover/aside/")
	_, item, _ := strings.Cut(rest, "/")
	return item
}

// trashedItem returns the item that a path of the form .drover/trash/UNIQUE=ITEM= belongs to.
func trashedItem(name string) string {
	return strings.ReplaceAll(strings.Split(name, "=")[1], "%2F", "/")
}

func (s *store) list() listing {
	fs := files{s.Borrow()}
	defer fs.Return()
	return fs.list()
}

// files is a store as an application uses it.
type files struct{ *storagetest.Borrowed }

// must is for calls that cannot fail, as nothing else runs while a store is borrowed.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

// walk visits the regular files beneath a folder.
func (fs files) walk(folder string, visit func(name string)) {
	dir, err := fs.Open(folder, os.O_RDONLY)
	must(err)
	must(dir.List(func(base string) error {
		info, err := dir.Lstat(base)
		if info.IsDir() {
			fs.walk(path.Join(folder, base), visit)
		}
		if info.IsRegular() {
			visit(path.Join(folder, base))
		}
		return err
	}))
}

func (fs files) list() listing {
	found := listing{}
	fs.walk(".", func(name string) { found[name], _ = fs.read(name) })
	return found
}

func (fs files) read(name string) (file, []byte) {
	f, err := fs.Open(name, os.O_RDONLY)
	must(err)
	info, err := f.Stat()
	must(err)
	xattrs, err := f.Xattrs()
	must(err)
	data := make([]byte, info.Size)
	_, err = f.ReadAt(data, 0)
	must(err)

	v := version{content: content{info.Size, crc32.ChecksumIEEE(data)}, mode: info.Mode, mtime: info.Mtime.UnixNano()}
	for _, x := range xattrs {
		v.xattrs += fmt.Sprintf(", %s=%s", x.Name, x.Value)
	}
	return file{v, info.Inode}, data
}

// makeFolder makes the folder that a name lies in. Folders are one level deep.
func (fs files) makeFolder(name string) error {
	root, err := fs.Open(".", os.O_RDONLY)
	if err != nil || path.Dir(name) == "." {
		return err
	}
	err = root.Mkdir(path.Dir(name), 0o755)
	if errors.Is(err, syscall.EEXIST) {
		return nil
	}
	return err
}

// save writes a new file and renames it into place, over any that is there.
func (fs files) save(name string, data []byte) error {
	const temporary = "saving"
	f, err := fs.Open(temporary, os.O_CREATE)
	if err != nil {
		return err
	}
	return errors.Join(f.WriteAt(data, 0), f.Close(), fs.rename(temporary, name))
}

func (fs files) overwrite(name string, data []byte, offset int64) error {
	f, err := fs.Open(name, os.O_RDWR)
	if err != nil {
		return err
	}
	return errors.Join(f.WriteAt(data, offset), f.Close())
}

func (fs files) chmod(name string, mode uint32) error {
	f, err := fs.Open(name, os.O_RDONLY)
	if err != nil {
		return err
	}
	return f.Chmod(mode)
}

func (fs files) setXattr(name, value string) error {
	f, err := fs.Open(name, os.O_RDONLY)
	if err != nil {
		return err
	}
	return f.SetXattr(storage.Xattr{Name: "user.tag", Value: []byte(value)})
}

func (fs files) link(name, newName string) error {
	must(fs.makeFolder(newName))
	from, err := fs.Open(path.Dir(name), os.O_RDONLY)
	must(err)
	to, err := fs.Open(path.Dir(newName), os.O_RDONLY)
	must(err)
	return from.Link(path.Base(name), to, path.Base(newName))
}

// rename replaces a file that has the new name.
func (fs files) rename(name, newName string) error {
	must(fs.makeFolder(newName))
	from, err := fs.Open(path.Dir(name), os.O_RDONLY)
	must(err)
	to, err := fs.Open(path.Dir(newName), os.O_RDONLY)
	must(err)
	return from.Take(path.Base(name), to, path.Base(newName))
}

func (fs files) remove(name string) error {
	dir, err := fs.Open(path.Dir(name), os.O_RDONLY)
	if err != nil {
		return err
	}
	return dir.Unlink(path.Base(name))
}

// sync makes a name durable, or its absence. It leaves other folders alone, so as not to do Drover's syncs for it.
func (fs files) sync(name string) {
	for _, step := range []string{name, path.Dir(name), "."} {
		f, err := fs.Open(step, os.O_RDONLY)
		if err == nil {
			must(f.Sync())
		}
	}
}
