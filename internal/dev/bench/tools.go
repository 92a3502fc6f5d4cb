//go:build linux

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// usage is what one command took.
type usage struct {
	seconds float64
	peakMiB float64
}

func (b *bench) timed(words ...string) (usage, error) {
	var output strings.Builder
	command, began := exec.CommandContext(b.ctx, words[0], words[1:]...), time.Now()
	command.Stdout, command.Stderr = &output, &output
	if err := command.Start(); err != nil {
		return usage{}, err
	}
	ended := make(chan error)
	go func() { ended <- command.Wait() }()
	for peak := 0.0; ; {
		select {
		case err := <-ended:
			if err != nil {
				return usage{}, fmt.Errorf("%s: %w\n%s", words, err, &output)
			}
			return usage{time.Since(began).Seconds(), peak}, nil
		case <-time.After(50 * time.Millisecond):
			peak = max(peak, peakMiB(command.Process.Pid))
		}
	}
}

// peakMiB is 0 for a process that has ended. Its rusage will not do, as that includes this process's peak.
func peakMiB(pid int) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kiB float64
	_, _ = fmt.Sscan(rest, &kiB)
	return kiB / 1024
}

func (b *bench) do(words ...string) error {
	_, err := b.timed(words...)
	return err
}

func (b *bench) ctl(words ...string) []string {
	return append([]string{filepath.Join(b.bin, "droverctl")}, words...)
}

// drain is the embedded command that empties a into b.
func (b *bench) drain() []string {
	return b.ctl("drain", "a", "--disks", b.path("disks.csv"), "--state", b.path("state"), "--yes")
}

type process struct{ *exec.Cmd }

// background starts a command that runs until it is stopped.
func (b *bench) background(words ...string) (*process, error) {
	p := &process{exec.CommandContext(b.ctx, words[0], words[1:]...)}
	return p, p.Start()
}

func (p *process) stop() {
	if p.Process != nil {
		_ = errors.Join(p.Process.Kill(), p.Wait()) // it ends by the signal
	}
}

// output is empty if the command fails.
func (b *bench) output(words ...string) []byte {
	output, _ := exec.CommandContext(b.ctx, words[0], words[1:]...).Output()
	return output
}

// await repeats a command until its output has the text so many times.
func (b *bench) await(text string, count int, words ...string) error {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline) && b.ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		if strings.Count(string(b.output(words...)), text) == count {
			return nil
		}
	}
	return fmt.Errorf("%s never said %q", words, text)
}

// onFresh runs work with a new filesystem of this kind on each of the named folders, and no state.
func (b *bench) onFresh(kind string, names []string, work func() error) (err error) {
	if len(names) == 0 {
		return errors.Join(os.RemoveAll(b.path("state")), work())
	}
	point := b.path(names[0])
	mount := []string{"mount", "-t", "tmpfs", "-o", "nr_inodes=0", "disk", point}
	if err = os.MkdirAll(point, 0o755); err == nil && kind == "ext4" {
		image := point + ".img"
		defer func() { err = errors.Join(err, os.Remove(image)) }()
		mount = []string{"mount", "-o", "loop", image, point}
		err = b.do("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", image, "4G")
	}
	if err == nil {
		err = b.do(mount...)
	}
	if err != nil {
		return err
	}
	// rsync would move it, and Drover would not.
	_ = os.Remove(filepath.Join(point, "lost+found"))
	return errors.Join(b.onFresh(kind, names[1:], work), unmount(point))
}

// unmount waits for the filesystem's last user: a child of rsync's daemon can outlive both the client and the daemon.
func unmount(point string) error {
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(50 * time.Millisecond) {
		if err := syscall.Unmount(point, 0); !errors.Is(err, syscall.EBUSY) || time.Now().After(deadline) {
			return os.NewSyscallError("unmount "+point, err)
		}
	}
}

func (b *bench) table(name, header string, rows ...string) error {
	return os.WriteFile(b.path(name), []byte(header+"\n"+strings.Join(rows, "\n")+"\n"), 0o644)
}

// fileSet is generated data: file n has sizes[n] bytes, and is in one of so many folders.
type fileSet struct {
	name    string
	sizes   []int
	folders int
	// order, if set, is that in which the files are written.
	order []int
}

var noise []byte

func writeFile(path string, size int) error {
	if len(noise) < size {
		noise = make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // it never fails
	}
	return os.WriteFile(path, noise[:size], 0o644)
}

// settle returns once the files are on their device, and no longer count as being written.
func settle() {
	syscall.Sync()
	time.Sleep(1100 * time.Millisecond)
}

func (s *fileSet) write(root string) error {
	for folder := range min(s.folders, len(s.sizes)) {
		if err := os.Mkdir(filepath.Join(root, fmt.Sprint("d", folder)), 0o755); err != nil {
			return err
		}
	}

	for n := range s.sizes {
		if s.order != nil {
			n = s.order[n]
		}

		path := filepath.Join(root, fmt.Sprint("d", n%s.folders), fmt.Sprint("f", n))
		if err := writeFile(path, s.sizes[n]); err != nil {
			return err
		}
	}
	settle()
	return nil
}

// checkMoved fails unless b has all the files, with their sizes, and a has none.
func (b *bench) checkMoved(s *fileSet) error {
	var files, bytes int64
	for _, size := range s.sizes {
		files, bytes = files+1, bytes+int64(size)
	}
	for disk, sign := range map[string]int64{"a": 1, "b": -1} {
		err := filepath.WalkDir(b.path(disk), func(_ string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || entry.Name()[0] != 'f' {
				return err
			}
			info, err := entry.Info()
			if err == nil {
				files, bytes = files+sign, bytes+sign*info.Size()
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	if files != 0 || bytes != 0 {
		return fmt.Errorf("the move is off by %d files and %d bytes", files, bytes)
	}
	return nil
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
