package vfs

import (
	"math"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// extentMap is the argument of the FIEMAP ioctl, with room for one extent.
type extentMap struct {
	start, length             uint64
	flags, mapped, extents, _ uint32

	logical, physical, extentLength uint64
	_                               [2]uint64
	extentFlags                     uint32
	_                               [3]uint32
}

const (
	// fiemap is FS_IOC_FIEMAP, which has this number on every architecture.
	fiemap = 0xc020660b
	// extentUnknown marks data that still waits for its blocks.
	extentUnknown = 0x2
)

func (f *osFile) Position() (uint64, error) {
	request := extentMap{length: math.MaxUint64, extents: 1}
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(f.fd), fiemap, uintptr(unsafe.Pointer(&request)))
	if errno != 0 {
		return 0, errno
	}

	if request.mapped == 0 || request.extentFlags&extentUnknown != 0 {
		return 0, nil
	}
	return request.physical, nil
}

// Cached is false before Linux 6.5, which cannot tell.
func (f *osFile) Cached(offset, length int64) bool {
	asked := unix.CachestatRange{Off: uint64(offset), Len: uint64(length)}

	var pages unix.Cachestat_t
	err := unix.Cachestat(uint(f.fd), &asked, &pages, 0)
	return err == nil && int64(pages.Cache)*int64(os.Getpagesize()) >= length
}
