//go:build linux

package main

import (
	"context"
	"math"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// The model of a 7,200 rpm disk. Its figures are those of common data sheets.
const (
	revolution     = time.Minute / 7200
	bytesPerSecond = 180e6
	// A seek takes from shortestSeek to longestSeek, by the square root of its distance, as the arm speeds up and slows down.
	shortestSeek = 500 * time.Microsecond
	longestSeek  = 12 * time.Millisecond
	// trackBytes pass under the head in one revolution. A shorter gap ahead needs no seek.
	trackBytes = int64(bytesPerSecond / 120)
	// bufferTime is how far the drive's buffer lets it work ahead of the next request.
	bufferTime = 2 * time.Millisecond
)

// platter is a FUSE file that answers one request at a time, as slowly as a hard disk. Its bytes are those of an image.
type platter struct {
	fs.Inode
	image *os.File
	size  int64

	mu sync.Mutex
	// head is the offset under the head, and free when the last request ended.
	head int64
	free time.Time
}

// servePlatter mounts a folder whose only file is "disk".
func servePlatter(image *os.File, size int64, point string) (*fuse.Server, error) {
	root := &fs.Inode{}
	options := &fs.Options{MountOptions: fuse.MountOptions{DirectMountStrict: true, DisableSplice: true, MaxWrite: 1 << 20}}
	options.OnAdd = func(ctx context.Context) {
		disk := root.NewPersistentInode(ctx, &platter{image: image, size: size}, fs.StableAttr{Mode: syscall.S_IFREG})
		root.AddChild("disk", disk, false)
	}
	return fs.Mount(point, root, options)
}

// spend waits for a request's time. The drive's cache lets it write in whichever order the sectors come round.
func (p *platter) spend(offset int64, length int, isWrite bool) {
	p.mu.Lock()
	defer p.mu.Unlock()

	gap := offset - p.head
	p.head = offset + int64(length)
	if gap >= 0 && gap < trackBytes {
		p.occupy(timeToPass(gap + int64(length)))
		return
	}

	stroke := math.Sqrt(math.Abs(float64(gap)) / float64(p.size))
	arrival := shortestSeek + time.Duration(stroke*float64(longestSeek-shortestSeek))
	if !isWrite {
		arrival += revolution / 2
	}
	p.occupy(arrival + timeToPass(int64(length)))
}

func timeToPass(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / bytesPerSecond * float64(time.Second))
}

// occupy is for a caller that holds mu.
func (p *platter) occupy(span time.Duration) {
	if earliest := time.Now().Add(-bufferTime); p.free.Before(earliest) {
		p.free = earliest
	}
	p.free = p.free.Add(span)

	// The runtime's own timers are too coarse.
	for left := time.Until(p.free); left > 0; left = time.Until(p.free) {
		_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(left))), nil) // the loop sleeps on after a signal
	}
}

func (p *platter) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Mode = 0o600
	out.Size = uint64(p.size)
	return 0
}

func (p *platter) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_DIRECT_IO, 0
}

func (p *platter) Read(_ context.Context, _ fs.FileHandle, buffer []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	n, err := unix.Pread(int(p.image.Fd()), buffer, offset)
	if err != nil {
		return nil, fs.ToErrno(err)
	}

	p.spend(offset, n, false)
	return fuse.ReadResultData(buffer[:n]), 0
}

func (p *platter) Write(_ context.Context, _ fs.FileHandle, data []byte, offset int64) (uint32, syscall.Errno) {
	n, err := p.image.WriteAt(data, offset)
	p.spend(offset, n, true)
	return uint32(n), fs.ToErrno(err)
}

// Fsync is a flush of the drive's cache, which waits for the platter to come round.
func (p *platter) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	p.mu.Lock()
	defer p.mu.Unlock()

	p.occupy(revolution)
	return 0
}
