package storage

import (
	"encoding/binary"
	"math/bits"
	"sync"

	"github.com/zeebo/xxh3"

	"github.com/drover/drover/storage/internal/vfs"
)

const (
	// digestBlock is the unit of hashing; ranges start at multiples of it.
	digestBlock = 64 << 10
	// chunkSize keeps a chunk in the processor's cache between read, hash and write.
	chunkSize = 4 * digestBlock
)

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// Digest is the 128-bit sum of the XXH3 hashes of a file's blocks, each bound
// to its offset. So the digests of ranges add up to the digest of the file,
// however it was cut.
type Digest [16]byte

func (d *Digest) add(o Digest) {
	le := binary.LittleEndian
	low, carry := bits.Add64(le.Uint64(d[:8]), le.Uint64(o[:8]), 0)
	le.PutUint64(d[8:], le.Uint64(d[8:])+le.Uint64(o[8:])+carry)
	le.PutUint64(d[:8], low)
}

// write adds the blocks of p, which starts on a block boundary.
func (d *Digest) write(p []byte, offset int64) {
	for len(p) > 0 {
		n := min(len(p), digestBlock)
		hash := xxh3.Hash128(p[:n]).Bytes()
		d.add(xxh3.Hash128Seed(hash[:], uint64(offset)).Bytes())
		p = p[n:]
		offset += int64(n)
	}
}

// shapeDigest stands for the content of an item that has no bytes.
func shapeDigest(fileType uint32, rdev uint64, target string) Digest {
	shape := binary.LittleEndian.AppendUint32(nil, fileType)
	shape = binary.LittleEndian.AppendUint64(shape, rdev)
	return xxh3.Hash128(append(shape, target...)).Bytes()
}

// Version identifies one state of one inode: its number, then a hash of its
// size, mode, owner and mtime, then its ctime, then a hash of its xattrs.
type Version [32]byte

func versionOf(info *vfs.Info, xattrs []Xattr) (v Version) {
	le := binary.LittleEndian
	var stat [32]byte
	le.PutUint64(stat[0:], uint64(info.Size))
	le.PutUint64(stat[8:], uint64(info.Mtime.Unix()))
	le.PutUint32(stat[16:], uint32(info.Mtime.Nanosecond()))
	le.PutUint32(stat[20:], info.Mode)
	le.PutUint32(stat[24:], info.UID)
	le.PutUint32(stat[28:], info.GID)
	le.PutUint64(v[0:], info.Inode)
	le.PutUint64(v[8:], xxh3.Hash(stat[:]))
	le.PutUint64(v[16:], uint64(info.Ctime.UnixNano()))
	var hash uint64
	for _, x := range xattrs {
		hash = xxh3.HashSeed(x.Value, xxh3.HashStringSeed(x.Name, hash))
	}
	le.PutUint64(v[24:], hash)
	return v
}

func (v Version) inode() uint64 { return binary.LittleEndian.Uint64(v[:]) }

// untouched reports whether nothing at all has happened to the inode since v.
// A symlink's ctime is left out, because putting its atime back after a read moves it.
func (v Version) untouched(info *vfs.Info) bool {
	if info.IsSymlink() {
		return v.looksSame(info)
	}

	now := versionOf(info, nil)
	return [24]byte(v[:]) == [24]byte(now[:])
}

// looksSame ignores ctime, which our own renames, links and unlinks move.
func (v Version) looksSame(info *vfs.Info) bool {
	now := versionOf(info, nil)
	return [16]byte(v[:]) == [16]byte(now[:])
}

// sameAttributes compares the size, mode, owner and mtime.
func (v Version) sameAttributes(o Version) bool { return [8]byte(v[8:]) == [8]byte(o[8:]) }

func (v Version) sameXattrs(o Version) bool { return [8]byte(v[24:]) == [8]byte(o[24:]) }

// hashXattrs leaves out the labels that a system gives to every file.
func hashXattrs(xattrs []Xattr) (hash uint64) {
	for _, x := range xattrs {
		if !isSystemLabel(x.Name) {
			hash = xxh3.HashSeed(x.Value, xxh3.HashStringSeed(x.Name, hash))
		}
	}
	return hash
}

// metaDigest is equal for two copies that agree in all the metadata that is not waived, other than atime.
func metaDigest(info *vfs.Info, xattrs []Xattr, waive Waiver) Digest {
	le := binary.LittleEndian
	mode := info.Mode & permissions
	var text []byte

	if waive&WaiveOwner == 0 {
		text = le.AppendUint32(text, info.UID)
		text = le.AppendUint32(text, info.GID)
	} else {
		mode &^= setIDs
	}
	if waive&WaiveMode == 0 {
		text = le.AppendUint32(text, mode)
	}
	if waive&WaiveTimes == 0 {
		text = le.AppendUint64(text, uint64(info.Mtime.Unix()))
		text = le.AppendUint32(text, uint32(info.Mtime.Nanosecond()))
	}
	if waive&WaiveXattrs == 0 {
		text = le.AppendUint64(text, hashXattrs(xattrs))
	}
	return xxh3.Hash128(text).Bytes()
}
