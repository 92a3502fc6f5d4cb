package agent

import (
	"fmt"
	"path/filepath"

	"github.com/drover/drover/storage"
)

// folder is a disk's root, or a branch or layer whose files the disk shows.
type folder struct {
	disk *Disk
	path string
	// behind is set for a branch or layer.
	behind bool
}

func (f folder) String() string {
	if f.behind {
		return fmt.Sprintf("%s, whose files disk %q (%s) shows,", f.path, f.disk.Name, f.disk.Storage.Path)
	}
	return fmt.Sprintf("disk %q (%s)", f.disk.Name, f.path)
}

// checkOverlap opens every disk, and fails if one is another's alias or lies inside it.
func (a *Agent) checkOverlap() error {
	var folders []folder
	for i := range a.config.Disks {
		disk := &a.config.Disks[i]
		a.workers[disk.Name].refresh()

		folders = append(folders, folder{disk: disk, path: disk.Storage.Path})
		for _, backing := range disk.Storage.Backing() {
			folders = append(folders, folder{disk: disk, path: backing.Path, behind: true})
		}
	}

	if err := a.checkMarkers(); err != nil {
		return err
	}
	roots, err := rootsOf(folders)
	if err != nil {
		return err
	}
	if err := checkNesting(folders, roots); err != nil {
		return err
	}
	if err := a.checkOrigins(); err != nil {
		return err
	}
	return checkPrivate(a.config.Private, roots)
}

func (a *Agent) checkMarkers() error {
	owners := map[string]Disk{}
	for _, disk := range a.config.Disks {
		opened := a.workers[disk.Name].disk
		if opened == nil || opened.ID() == "" {
			continue
		}

		other, taken := owners[opened.ID()]
		if taken {
			return fmt.Errorf("disks %q and %q are the same disk, or one has a copy of the other's .drover folder: %s and %s",
				other.Name, disk.Name, other.Storage.Path, disk.Storage.Path)
		}
		owners[opened.ID()] = disk
	}
	return nil
}

// rootsOf finds the folders by their place, and fails if two disks share one.
func rootsOf(folders []folder) (map[storage.Place]folder, error) {
	roots := map[storage.Place]folder{}
	for _, f := range folders {
		places := storage.Config{Path: f.path, FS: f.disk.Storage.FS}.Above()
		if len(places) == 0 {
			continue
		}

		other, taken := roots[places[0]]
		if taken && other.disk != f.disk {
			return nil, fmt.Errorf("%v and %v are the same directory", other, f)
		}
		roots[places[0]] = f
	}
	return roots, nil
}

func checkNesting(folders []folder, roots map[storage.Place]folder) error {
	for _, f := range folders {
		at := storage.Config{Path: f.path, FS: f.disk.Storage.FS}
		places := at.Above()
		if f.behind {
			places = placesAbove(at) // a pool makes a folder on a branch once it needs it there
		}

		for _, place := range places {
			other, inside := roots[place]
			if inside && other.disk != f.disk {
				return fmt.Errorf("%v lies inside %v", f, other)
			}
		}
	}
	return nil
}

// checkOrigins finds a disk that is a bind mount of a folder inside another. A scan may never come past that folder.
func (a *Agent) checkOrigins() error {
	byOrigin := map[string]folder{}
	var origins []string
	for i := range a.config.Disks {
		disk := &a.config.Disks[i]
		if opened := a.workers[disk.Name].disk; opened != nil && opened.Origin() != "" {
			byOrigin[opened.Origin()] = folder{disk: disk, path: disk.Storage.Path}
			origins = append(origins, opened.Origin())
		}
	}

	for _, origin := range origins {
		for above := filepath.Dir(origin); above != "."; above = filepath.Dir(above) {
			if outer, isDisk := byOrigin[above]; isDisk {
				return fmt.Errorf("%v lies inside %v", byOrigin[origin], outer)
			}
		}
	}
	return nil
}

func checkPrivate(paths []string, roots map[storage.Place]folder) error {
	for _, path := range paths {
		for _, place := range placesAbove(storage.Config{Path: path}) {
			other, inside := roots[place]
			if inside {
				return fmt.Errorf("%s lies inside disk %q, where it could be moved; keep it elsewhere", path, other.disk.Name)
			}
		}
	}
	return nil
}

// placesAbove is for a folder that need not exist yet. It starts at the deepest that does.
func placesAbove(at storage.Config) []storage.Place {
	for {
		places := at.Above()
		above := filepath.Dir(at.Path)
		if len(places) > 0 || above == at.Path {
			return places
		}
		at.Path = above
	}
}
