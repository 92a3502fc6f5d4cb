package storage

import (
	"errors"
	"strings"
	"syscall"
	"unicode"

	"github.com/drover/drover/storage/internal/vfs"
)

// spelling checks names against the listings of their directories, and reads
// each listing once for a whole batch. A lookup alone can find a name that is
// spelt otherwise, where case or accents are folded, and one that is gone,
// where the kernel caches what a server said.
type spelling struct {
	walker *walker
	// folds remembers, by directory, whether it ignores case.
	folds map[string]bool
	// unseen holds, by directory, the names that were added and that its listing has not shown.
	unseen map[string]map[string]bool
	// listed holds the directories that have been read, with the error if that failed.
	listed map[string]error
	// added holds the directories that were added as the way to a name.
	added map[string]bool
}

func (w *walker) spelling() *spelling {
	return &spelling{
		walker: w,
		folds:  map[string]bool{},
		unseen: map[string]map[string]bool{},
		listed: map[string]error{},
		added:  map[string]bool{},
	}
}

// add notes names, and the directories above them. All must be added before the first is checked.
func (s *spelling) add(names []string) {
	for _, name := range names {
		s.addOne(name)

		path, _ := split(name)
		for path != "" && !s.added[path] {
			s.added[path] = true
			s.addOne(path)
			path, _ = split(path)
		}
	}
}

func (s *spelling) addOne(name string) {
	path, base := split(name)
	if !s.needsListing(path, base) {
		return
	}

	if s.unseen[path] == nil {
		s.unseen[path] = map[string]bool{}
	}
	s.unseen[path][base] = true
}

// addExisting adds as much of each name as a lookup finds.
func (s *spelling) addExisting(names []string) error {
	for _, name := range names {
		for path := name; path != "" && !s.added[path]; path, _ = split(path) {
			above, base := split(path)
			if path != name {
				s.added[path] = true
			}
			if !s.needsListing(above, base) {
				continue
			}

			_, err := s.walker.lstat(path)
			if errors.Is(err, syscall.ENOENT) {
				continue
			}
			if err != nil {
				return err
			}
			s.addOne(path)
		}
	}
	return nil
}

// needsListing is false where a lookup finds a name only if it is there, and spelt so.
func (s *spelling) needsListing(path, base string) bool {
	disk := s.walker.disk
	if !disk.volume.Coherent || disk.mayFoldCase.Load() {
		return true
	}
	if !disk.volume.ExactNames && strings.ContainsFunc(base, func(r rune) bool { return r > unicode.MaxASCII }) {
		return true
	}

	folds, known := s.folds[path]
	if !known {
		folds = s.mayFold(path)
		s.folds[path] = folds
	}
	return folds
}

// mayFold is true also for a directory that is there and cannot be asked.
func (s *spelling) mayFold(path string) bool {
	dir, err := s.walker.dir(path)
	if err != nil {
		return !errors.Is(err, syscall.ENOENT)
	}
	return dir.FoldsCase()
}

// missing returns the first of the names, or of the directories above them, that was added and is not listed.
func (s *spelling) missing(names []string) (string, error) {
	if len(s.unseen) == 0 {
		return "", nil
	}

	for _, name := range names {
		for path := name; path != ""; path, _ = split(path) {
			above, base := split(path)
			if err := s.list(above); err != nil {
				return "", err
			}
			if s.unseen[above][base] {
				return path, nil
			}
		}
	}
	return "", nil
}

// checkNew fails if a name that is to be created, or a directory above it, exists in another spelling.
func (s *spelling) checkNew(names []string) error {
	path, err := s.missing(names)
	if err != nil || path == "" {
		return err
	}
	return faultf(Conflict, "the destination does not tell %q from another spelling that it holds", path)
}

// checkHeld fails unless the disk lists each of the names.
func (s *spelling) checkHeld(names []string) error {
	path, err := s.missing(names)
	if err != nil || path == "" {
		return err
	}
	return errGone
}

func (s *spelling) list(path string) error {
	err, done := s.listed[path]
	if done || len(s.unseen[path]) == 0 {
		return err
	}

	err = s.crossOff(path)
	if errors.Is(err, errAllSeen) || errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ESTALE) {
		err = nil
	}
	s.listed[path] = err
	return err
}

var errAllSeen = errors.New("the listing has shown every name")

func (s *spelling) crossOff(path string) error {
	shared, err := s.walker.dir(path)
	if err != nil {
		return err
	}

	// A listing moves the descriptor's position, and the root's is shared.
	dir, err := shared.Open(".", vfs.Directory, 0)
	if err != nil {
		return err
	}
	defer release(dir)

	if !s.walker.disk.volume.Coherent {
		// FUSE keeps listings in the page cache, and NFS until it sees the directory change.
		if _, err := dir.Stat(); err != nil {
			return err
		}
		dir.Evict(0, 0)
	}

	unseen := s.unseen[path]
	return dir.List(func(name string) error {
		delete(unseen, name)
		if len(unseen) == 0 {
			return errAllSeen
		}
		return nil
	})
}
