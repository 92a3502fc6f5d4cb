package storage

import (
	"sync"
	"syscall"

	"golang.org/x/sync/semaphore"

	"github.com/drover/drover/storage/internal/vfs"
)

// maxKeptFiles is the share of the process's descriptors that batches may keep open, to save opening the files again.
var maxKeptFiles = func() int {
	var limit syscall.Rlimit
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // then none is kept
	return int(min(limit.Cur/4, 16384))
}()

var keptFiles = semaphore.NewWeighted(int64(maxKeptFiles))

// reserveDescriptors makes room for the kept files, while the disks are being scanned.
var reserveDescriptors = sync.OnceFunc(func() { go vfs.ReserveDescriptors(maxKeptFiles) })
