//go:build linux

package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const platterSize = 3 << 30

// cleanups are run in reverse, so that a set-up can stop half way.
type cleanups []func() error

func (c *cleanups) add(cleanup func() error) { *c = append(*c, cleanup) }

func (c *cleanups) run() (err error) {
	for _, cleanup := range slices.Backward(*c) {
		err = errors.Join(err, cleanup())
	}
	return err
}

// onHardDisks runs work with ext4 on two modelled hard disks, of which a holds the files. Nothing of them is cached.
func (b *bench) onHardDisks(set *fileSet, work func() error) error {
	return b.onFresh("tmpfs", []string{"images"}, func() (err error) {
		var undo cleanups
		defer func() { err = errors.Join(err, undo.run()) }()

		for name, files := range map[string]*fileSet{"a": set, "b": {}} {
			if err := b.makeImage(name, files); err != nil {
				return err
			}
			if err := b.mountSlowly(name, &undo); err != nil {
				return err
			}
		}
		return work()
	})
}

// makeImage fills a filesystem at full speed.
func (b *bench) makeImage(name string, files *fileSet) error {
	image := b.path("images", name)
	point := b.path(name)

	err := errors.Join(os.MkdirAll(point, 0o755), b.do("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", image, "3G"))
	if err != nil {
		return err
	}
	if err := b.do("mount", "-o", "loop", image, point); err != nil {
		return err
	}
	return errors.Join(os.Remove(filepath.Join(point, "lost+found")), files.write(point), unmount(point))
}

func (b *bench) mountSlowly(name string, undo *cleanups) error {
	image, err := os.OpenFile(b.path("images", name), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	undo.add(image.Close)
	if err := takeMemory(image); err != nil {
		return err
	}

	model := b.path(name + ".model")
	if err := os.MkdirAll(model, 0o755); err != nil {
		return err
	}
	server, err := servePlatter(image, platterSize, model)
	if err != nil {
		return err
	}
	undo.add(func() error {
		defer server.Wait()
		return unmount(model)
	})

	device, err := b.attach(filepath.Join(model, "disk"), undo)
	if err != nil {
		return err
	}
	if err := b.do("mount", device, b.path(name)); err != nil {
		return err
	}
	undo.add(func() error { return unmount(b.path(name)) })
	return nil
}

// takeMemory gives an image on tmpfs all of its pages. A virtual machine can take
// long to find a new page, and the model would add that time to the disk's.
func takeMemory(image *os.File) error {
	pages, err := unix.Mmap(int(image.Fd()), 0, platterSize, unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return err
	}

	_ = unix.Madvise(pages, unix.MADV_POPULATE_READ) // before Linux 5.14, the model does without
	return unix.Munmap(pages)
}

// attach makes a loop device that the kernel treats as it does a hard disk.
func (b *bench) attach(file string, undo *cleanups) (device string, err error) {
	device = strings.TrimSpace(string(b.output("losetup", "--find", "--show", "--direct-io=on", file)))
	if device == "" {
		return "", errors.New("losetup gave no loop device")
	}
	undo.add(func() error { return b.do("losetup", "--detach", device) })

	for setting, value := range map[string]string{"rotational": "1", "scheduler": "mq-deadline"} {
		path := filepath.Join("/sys/block", filepath.Base(device), "queue", setting)
		before, err := os.ReadFile(path)
		if err != nil {
			return "", err
		}

		// The settings outlive the device's use.
		undo.add(func() error { return os.WriteFile(path, []byte(chosenIn(string(before))), 0) })
		if err := os.WriteFile(path, []byte(value), 0); err != nil {
			return "", err
		}
	}
	return device, nil
}

// chosenIn returns the value in brackets, if a setting lists several.
func chosenIn(setting string) string {
	_, rest, lists := strings.Cut(setting, "[")
	if !lists {
		return setting
	}

	chosen, _, _ := strings.Cut(rest, "]")
	return chosen
}
