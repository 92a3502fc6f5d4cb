package storage

import (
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

	pooled := statPages.Get().(*[]stat)
	page := (*pooled)[:0]
	defer func() {
		*pooled = page
		statPages.Put(pooled)
	}()
	flush := func() (err error) {
		statAll(dir, page)
		for i := 0; i < len(page) && err == nil; i++ {
			// The caller will open a directory, and may have spent long on the one before.
			if found := &page[i]; found.info.IsDir() {
				found.info, found.err = dir.Lstat(found.base)
			}
			err = each(&page[i])
		}
		page = page[:0]
		return err
	}
	err := list(func(base string) error {
		if page = append(page, stat{base: base}); len(page) < statPage {
			return nil
		}
		return flush()
	})
	// What was listed before an error still counts.
	if rest := flush(); rest != nil {
		return rest
	}
	return err
}

func statAll(dir vfs.File, page []stat) {
	var taken atomic.Int64
	work := func() {
		for i := int(taken.Add(1)) - 1; i < len(page); i = int(taken.Add(1)) - 1 {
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
