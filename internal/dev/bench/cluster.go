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
func (b *bench) startServers() (s *servers, err error) {
	s, peers := &servers{addresses: make([]string, 3)}, make([]string, 3)
	for i := range peers {
		if s.addresses[i], err = freeAddress(); err != nil {
			return s, err
		}
		peers[i] = fmt.Sprintf("s%d=%s", i, s.addresses[i])
	}
	err = os.RemoveAll(b.path("state"))
	for i := 0; i < len(peers) && err == nil; i++ {
		id := fmt.Sprint("s", i)
		var p *process
		p, err = b.background(filepath.Join(b.bin, "droverd"), "server", "--id", id, "--listen", s.addresses[i],
			"--peers", strings.Join(peers, ","), "--data-dir", b.path("state", id), "--certs", b.path("certs"))
		s.processes = append(s.processes, p)
	}
	return s, err
}

func (b *bench) failover() error {
	err := errors.Join(b.do(b.ctl("certs", "--dir", b.path("certs"))...), b.table("disks.csv", "disk,path,slots,bandwidth", "a,a,1,2MB/s", "b,b,1,2MB/s"))
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP, syscall.SIGTERM} {
		var gaps []float64
		for run := 0; run < 3*b.runs && err == nil; run++ {
			err = b.onFresh("tmpfs", []string{"a", "b"}, func() error {
				gap, err := b.loseLeader(signal)
				gaps = append(gaps, gap)
				return err
			})
		}
		if err == nil {
			b.judge(fmt.Sprintf("leader %v: seconds with no file arriving, median %.2f, longest", signal, median(gaps)), slices.Max(gaps), 5)
		}
	}
	return err
}

// loseLeader signals the leader during a drain, and returns the longest time from then on in which no file arrived.
func (b *bench) loseLeader(signal syscall.Signal) (gap float64, err error) {
	const files = 100
	s, err := b.startServers()
	defer s.stop()
	if err = errors.Join(err, (&fileSet{sizes: slices.Repeat([]int{40_000}, files), folders: 1}).write(b.path("a"))); err != nil {
		return 0, err
	}
	where := []string{"--server", strings.Join(s.addresses, ","), "--certs", b.path("certs")}
	ctl := func(words ...string) []string { return b.ctl(append(words, where...)...) }
	agent, err := b.background(append([]string{filepath.Join(b.bin, "droverd"), "agent", "--listen=127.0.0.1:0", "--disks", b.path("disks.csv")}, where...)...)
	defer agent.stop()
	var list show.MembersJSON
	if err = errors.Join(err, b.await("online", 2, ctl("disks")...), json.Unmarshal(b.output(ctl("members", "--json")...), &list), b.do(ctl("drain", "a", "--whole-items", "--detach")...)); err != nil {
		return 0, err
	}
	var last time.Time
	for arrived, deadline := 0, time.Now().Add(time.Minute); arrived < files; time.Sleep(5 * time.Millisecond) {
		entries, _ := os.ReadDir(b.path("b", "d0")) // it comes with the first file
		if time.Now().After(deadline) {
			return 0, fmt.Errorf("only %d files arrived", arrived)
		} else if len(entries) == arrived {
			continue
		}
		if arrived = len(entries); !last.IsZero() {
			gap, last = max(gap, time.Since(last).Seconds()), time.Now()
		} else if arrived >= files/4 {
			for i, member := range list.Members {
				if member.Leader {
					last, err = time.Now(), s.processes[i].Process.Signal(signal)
				}
			}
		}
	}
	if last.IsZero() {
		return 0, errors.New("no leader was listed")
	}
	return gap, err
}
