//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/drover/drover/internal/command/show"
)

// servers are three droverd processes, named s0 to s2.
type servers struct {
	addresses []string
	processes []*process
}

func (s *servers) stop() {
	for _, p := range s.processes {
		p.stop()
	}
}

// startServers needs the certificates. Stop what it returns, even with an error.
func (b *bench) startServers() (*servers, error) {
	s := &servers{}
	if err := os.RemoveAll(b.path("state")); err != nil {
		return s, err
	}

	var peers []string
	for i := range 3 {
		address, err := freeAddress()
		if err != nil {
			return s, err
		}
		s.addresses = append(s.addresses, address)
		peers = append(peers, fmt.Sprintf("s%d=%s", i, address))
	}

	for i, address := range s.addresses {
		id := fmt.Sprint("s", i)
		p, err := b.background(filepath.Join(b.bin, "droverd"), "server", "--id", id, "--listen", address,
			"--peers", strings.Join(peers, ","), "--data-dir", b.path("state", id), "--certs", b.path("certs"))
		if err != nil {
			return s, err
		}
		s.processes = append(s.processes, p)
	}
	return s, nil
}

// flagsFor tell a command how to reach the servers.
func (b *bench) flagsFor(s *servers) []string {
	return []string{"--server", strings.Join(s.addresses, ","), "--certs", b.path("certs")}
}

func (b *bench) ctlOn(s *servers, words ...string) []string {
	return b.ctl(append(words, b.flagsFor(s)...)...)
}

func (b *bench) leaderOf(s *servers) (*process, error) {
	var list show.MembersJSON
	if err := json.Unmarshal(b.output(b.ctlOn(s, "members", "--json")...), &list); err != nil {
		return nil, err
	}

	for i, member := range list.Members {
		if member.Leader {
			return s.processes[i], nil
		}
	}
	return nil, errors.New("no leader was listed")
}

func (b *bench) failover() error {
	err := errors.Join(b.makeCertificates(), b.table("disks.csv", "disk,path,slots,bandwidth", "a,a,1,2MB/s", "b,b,1,2MB/s"))
	if err != nil {
		return err
	}

	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP, syscall.SIGTERM} {
		var gaps []float64
		for range 3 * b.runs {
			err := b.onFresh("tmpfs", []string{"a", "b"}, func() error {
				gap, err := b.loseLeader(signal)
				gaps = append(gaps, gap.Seconds())
				return err
			})
			if err != nil {
				return err
			}
		}

		b.judge(fmt.Sprintf("leader %v: seconds with no file arriving, median %.2f, longest", signal, median(gaps)), slices.Max(gaps), 5)
	}
	return nil
}

const failoverFiles = 100

// loseLeader signals the leader during a drain, and returns the longest time from then on in which no file arrived.
func (b *bench) loseLeader(signal syscall.Signal) (time.Duration, error) {
	set := &fileSet{sizes: slices.Repeat([]int{40_000}, failoverFiles), folders: 1}
	if err := set.write(b.path("a")); err != nil {
		return 0, err
	}

	s, err := b.startServers()
	defer s.stop()
	if err != nil {
		return 0, err
	}

	words := []string{filepath.Join(b.bin, "droverd"), "agent", "--listen=127.0.0.1:0", "--disks", b.path("disks.csv")}
	agent, err := b.background(append(words, b.flagsFor(s)...)...)
	if err != nil {
		return 0, err
	}
	defer agent.stop()

	if err := b.await("online", 2, b.ctlOn(s, "disks")...); err != nil {
		return 0, err
	}
	leader, err := b.leaderOf(s)
	if err != nil {
		return 0, err
	}

	if err := b.do(b.ctlOn(s, "drain", "a", "--whole-items", "--detach")...); err != nil {
		return 0, err
	}
	if _, err := b.awaitArrivals(failoverFiles / 4); err != nil {
		return 0, err
	}
	if err := leader.Process.Signal(signal); err != nil {
		return 0, err
	}
	return b.awaitArrivals(failoverFiles)
}

// awaitArrivals waits until b has so many files, and returns the longest time in which none arrived.
func (b *bench) awaitArrivals(count int) (gap time.Duration, err error) {
	last := time.Now()
	arrived := 0

	for arrived < count {
		if time.Since(last) > time.Minute {
			return 0, fmt.Errorf("only %d files arrived", arrived)
		}
		time.Sleep(5 * time.Millisecond)

		entries, _ := os.ReadDir(b.path("b", "d0")) // it comes with the first file
		if len(entries) > arrived {
			arrived = len(entries)
			gap = max(gap, time.Since(last))
			last = time.Now()
		}
	}
	return gap, nil
}
