package storage

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/drover/drover/storage/internal/vfs"
)

const (
	statPage = 512
	// Up to statWorkers look at a page, one for every statShare names in it.
	statWorkers, statShare = 4, 48
)

// stat is a name in a directory, and what Lstat said of it.
type stat struct {
	base string
	info vfs.Info
	err  error
}

var statPages = sync.Pool{New: func() any { return new([]stat) }}

// listStats calls each for every name in dir. It looks at several names at once, which uses more cores
// when inodes are cached, and queues reads when they are not. A hard disk gets them in inode order.
func (d *Disk) listStats(dir vfs.File, each func(*stat) error) error {
	list := dir.List
	if d.FollowsPlatter() {
		list = func(each func(string) error) error { return listByInode(dir, each) }
	}

	page := statPages.Get().(*[]stat)
	defer statPages.Put(page)

	flush := func() error {
		err := visitPage(dir, *page, each)
		*page = (*page)[:0]
		return err
	}

	err := list(func(base string) error {
		*page = append(*page, stat{base: base})
		if len(*page) < statPage {
			return nil
		}
		return flush()
	})

	// What was listed before an error still counts.
	return cmp.Or(flush(), err)
}

func visitPage(dir vfs.File, page []stat, each func(*stat) error) error {
	statAll(dir, page)

	for i := range page {
		// The caller will open a directory, and may have spent long on the one before.
		found := &page[i]
		if found.info.IsDir() {
			found.info, found.err = dir.Lstat(found.base)
		}

		if err := each(found); err != nil {
			return err
		}
	}
	return nil
}

func statAll(dir vfs.File, page []stat) {
	var taken atomic.Int64
	work := func() {
		for {
			i := int(taken.Add(1)) - 1
			if i >= len(page) {
				return
			}
			page[i].info, page[i].err = dir.Lstat(page[i].base)
		}
	}

	var helpers sync.WaitGroup
	for range min(len(page)/statShare, statWorkers) - 1 {
		helpers.Go(work)
	}
	work()
	helpers.Wait()
}
