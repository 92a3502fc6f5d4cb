package storage

import (
	"path"

	"github.com/drover/drover/storage/internal/vfs"
)

// oddFS makes a filesystem misbehave in ways that only single tests need.
// Its functions may be nil, and may be replaced while the disk is open. Paths are those that files were opened under.
type oddFS struct {
	vfs.FS
	volume func(*vfs.Volume)
	info   func(path string, info *vfs.Info)
	// before can fail a call in place of making it, and after once it has been made.
	before, after func(call, path string) error
	// unlisted is a path that lookups find and listings lack, as when the kernel has cached a name that is gone.
	unlisted string
	// foldsCase is what each directory says of itself.
	foldsCase bool
}

// odd puts an oddFS between the disk and its filesystem. It comes before the disk is opened.
func (s *site) odd() *oddFS {
	odd, ok := s.FS.(*oddFS)
	if !ok {
		odd = &oddFS{FS: s.FS}
		s.FS = odd
	}
	return odd
}

// has changes what is known of the disk's filesystem.
func (s *site) has(traits vfs.Traits) *oddFS {
	odd := s.odd()
	odd.volume = func(v *vfs.Volume) { v.Traits = traits }
	return odd
}

// localBut returns the traits of a local filesystem with one change.
func localBut(change func(*vfs.Traits)) vfs.Traits {
	traits := vfs.Local()
	change(&traits)
	return traits
}

var (
	// careful is a filesystem of which nothing is known but that it has leases.
	careful       = vfs.Traits{SeesWriters: true}
	incoherent    = localBut(func(t *vfs.Traits) { t.Coherent = false })
	noChangeTimes = localBut(func(t *vfs.Traits) { t.ChangeTimes = false })
)

// failing returns a function for oddFS that fails one call on the paths that match a pattern.
func failing(call, pattern string, err error) func(string, string) error {
	return func(made, on string) error {
		if made == call && must(path.Match(pattern, on)) {
			return err
		}
		return nil
	}
}

func (o *oddFS) OpenRoot(name string) (vfs.File, error) {
	root := &oddFile{fs: o}
	err := root.do("OpenRoot", "", func() (err error) {
		root.File, err = o.FS.OpenRoot(name)
		return err
	})
	if err != nil {
		return nil, err
	}
	return root, nil
}

type oddFile struct {
	vfs.File
	fs   *oddFS
	path string
}

func (f *oddFile) do(call, name string, body func() error) error {
	on := path.Join(f.path, name)
	if f.fs.before != nil {
		if err := f.fs.before(call, on); err != nil {
			return err
		}
	}
	if err := body(); err != nil {
		return err
	}
	if f.fs.after != nil {
		return f.fs.after(call, on)
	}
	return nil
}

func (f *oddFile) Open(name string, how vfs.How, mode uint32) (vfs.File, error) {
	call := "Open"
	if how == vfs.Inspect {
		call = "Inspect"
	}

	opened := &oddFile{fs: f.fs, path: path.Join(f.path, name)}
	err := f.do(call, name, func() (err error) {
		opened.File, err = f.File.Open(name, how, mode)
		return err
	})
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (f *oddFile) stat(call, name string, stat func() (vfs.Info, error)) (info vfs.Info, err error) {
	err = f.do(call, name, func() error {
		info, err = stat()
		return err
	})
	if err == nil && f.fs.info != nil {
		f.fs.info(path.Join(f.path, name), &info)
	}
	return info, err
}

func (f *oddFile) Stat() (vfs.Info, error) { return f.stat("Stat", "", f.File.Stat) }

func (f *oddFile) Lstat(name string) (vfs.Info, error) {
	return f.stat("Lstat", name, func() (vfs.Info, error) { return f.File.Lstat(name) })
}

func (f *oddFile) List(each func(string) error) error {
	return f.do("List", "", func() error {
		return f.File.List(func(name string) error {
			if path.Join(f.path, name) == f.fs.unlisted {
				return nil
			}
			return each(name)
		})
	})
}

func (f *oddFile) Volume() (vfs.Volume, error) {
	volume, err := f.File.Volume()
	if f.fs.volume != nil {
		f.fs.volume(&volume)
	}
	return volume, err
}

func (f *oddFile) Branches(name string) (count int, err error) {
	err = f.do("Branches", name, func() error {
		count, err = f.File.Branches(name)
		return err
	})
	return count, err
}

func (f *oddFile) FoldsCase() bool { return f.fs.foldsCase }

func (f *oddFile) Lease() error { return f.do("Lease", "", f.File.Lease) }

func (f *oddFile) Close() error { return f.do("Close", "", f.File.Close) }

func (f *oddFile) Mkdir(name string, mode uint32) error {
	return f.do("Mkdir", name, func() error { return f.File.Mkdir(name, mode) })
}

func (f *oddFile) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.do("ReadAt", "", func() error {
		n, err = f.File.ReadAt(p, offset)
		return err
	})
	return n, err
}

func (f *oddFile) WriteAt(p []byte, offset int64) error {
	return f.do("WriteAt", "", func() error { return f.File.WriteAt(p, offset) })
}

func (f *oddFile) Unlink(name string) error {
	return f.do("Unlink", name, func() error { return f.File.Unlink(name) })
}

func (f *oddFile) Link(name string, to vfs.File, newName string) error {
	return f.do("Link", name, func() error { return f.File.Link(name, to.(*oddFile).File, newName) })
}

func (f *oddFile) Rename(name string, to vfs.File, newName string) error {
	return f.do("Rename", name, func() error { return f.File.Rename(name, to.(*oddFile).File, newName) })
}

func (f *oddFile) Take(name string, to vfs.File, newName string) error {
	return f.do("Take", name, func() error { return f.File.Take(name, to.(*oddFile).File, newName) })
}
