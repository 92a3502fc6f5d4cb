package storage

import (
	"fmt"

	"github.com/drover/drover/storage/internal/vfs"
)

// Branch is one of a mergerfs pool's, with the pool's settings for it.
type Branch = vfs.Branch

// Branches asks the mergerfs pool that is mounted at a path for its branches.
func Branches(mount string) ([]Branch, error) {
	branches, err := vfs.PoolBranches(mount)
	if err != nil {
		return nil, fmt.Errorf("%s is not the mount point of a mergerfs pool that lists its branches: %w", mount, err)
	}
	return branches, nil
}
