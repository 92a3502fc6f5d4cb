//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// usage is what one command took.
type usage struct {
	seconds float64
	peakMiB float64
}

// pollTime is the pause between two looks at something that sends no word.
const pollTime = 50 * time.Millisecond

func (b *bench) timed(words ...string) (usage, error) {
	var output strings.Builder
	command := exec.CommandContext(b.ctx, words[0], words[1:]...)
	command.Stdout = &output
	command.Stderr = &output

	began := time.Now()
	if err := command.Start(); err != nil {
		return usage{}, err
	}
	ended := make(chan error)
	go func() { ended <- command.Wait() }()

	peak := 0.0
	for {
		select {
		case err := <-ended:
			if err != nil {
				return usage{}, fmt.Errorf("%s: %w\n%s", words, err, &output)
			}
			return usage{time.Since(began).Seconds(), peak}, nil
		case <-time.After(pollTime):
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
	deadline := time.Now().Add(time.Minute)
	for time.Now().Before(deadline) && b.ctx.Err() == nil {
		if strings.Count(string(b.output(words...)), text) == count {
			return nil
		}
		time.Sleep(pollTime)
	}
	return fmt.Errorf("%s never said %q", words, text)
}

func (b *bench) makeCertificates() error { return b.do(b.ctl("certs", "--dir", b.path("certs"))...) }
