//go:build !linux

package vfs

import "errors"

// OS is the real filesystem, which Drover can only manage on Linux.
type OS struct{}

// OpenRoot always fails.
func (OS) OpenRoot(string) (File, error) {
	return nil, errors.New("disks can be managed only on Linux; use --server, or plan offline with --current")
}

// PoolBranches always fails.
func PoolBranches(string) ([]Branch, error) { return nil, errors.ErrUnsupported }

// CheckMounted finds nothing.
func CheckMounted(string) error { return nil }

// ReserveDescriptors does nothing.
func ReserveDescriptors(int) {}
