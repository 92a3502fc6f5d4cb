//go:build linux

package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
)

// mover empties a into b, and says how long that took.
type mover struct {
	name string
	move func() (usage, error)
}

func (b *bench) command(name string, words ...string) mover {
	return mover{name, func() (usage, error) { return b.timed(words...) }}
}

func fileSets() (small, large *fileSet) {
	small, random := &fileSet{name: "40,000 files of 1-32 KiB", folders: 300}, rand.New(rand.NewPCG(1, 1))
	for range 40_000 {
		small.sizes = append(small.sizes, 1024+random.IntN(31*1024+1))
	}
	return small, &fileSet{name: "4 files of 512 MiB", folders: 4, sizes: slices.Repeat([]int{512 << 20}, 4)}
}

// race times the movers in turn on fresh filesystems, and judges the first against the second.
func (b *bench) race(kind string, set *fileSet, limit float64, movers ...mover) error {
	times := make([][]float64, len(movers))
	for run := range b.runs + 1 {
		for i, m := range movers {
			// The first run only touches the memory that the others use.
			if run == 0 && i > 0 {
				break
			}
			err := b.onFresh(kind, []string{"a", "b"}, func() error {
				if err := set.write(b.path("a")); err != nil {
					return err
				}
				used, err := m.move()
				if run > 0 {
					times[i] = append(times[i], used.seconds)
				}
				return errors.Join(err, b.checkMoved(set))
			})
			if err != nil {
				return fmt.Errorf("%s: %w", m.name, err)
			}
		}
	}
	for i, m := range movers {
		fmt.Printf("       %-22s %6.2f s  (%.2f to %.2f)\n", m.name, median(times[i]), slices.Min(times[i]), slices.Max(times[i]))
	}
	b.judge(fmt.Sprintf("%s on %s, of the time of %s", set.name, kind, movers[1].name), median(times[0])/median(times[1]), limit)
	return nil
}

func (b *bench) twoDisks() error { return b.table("disks.csv", "disk,path,slots", "a,a,4", "b,b,4") }

func (b *bench) local() error {
	from, to := b.path("a")+"/", b.path("b")
	movers := []mover{
		b.command("droverctl", b.drain()...),
		b.command("rsync", "rsync", "-aHAXS", "--remove-source-files", from, to),
		b.command("rsync --fsync", "rsync", "-aHAXS", "--fsync", "--remove-source-files", from, to),
		b.command("rclone move", "rclone", "move", "--config", os.DevNull, "--disable", "Move,DirMove", from, to),
		b.command("cp -a; sync; rm", "sh", "-c", `cp -a "$0". "$1" && sync && rm -r "$0"*`, from, to),
	}
	small, large := fileSets()
	err := b.twoDisks()
	for _, kind := range []string{"tmpfs", "ext4"} {
		if err == nil {
			err = errors.Join(b.race(kind, small, 0.8, movers...), b.race(kind, large, 0.4, movers...))
		}
	}
	return err
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// betweenAgents times a drain on a running cluster of one server and two agents.
func (b *bench) betweenAgents() (usage, error) {
	server, err := freeAddress()
	if err != nil {
		return usage{}, err
	}
	droverd, certs := filepath.Join(b.bin, "droverd"), "--certs="+b.path("certs")
	for _, words := range [][]string{
		{droverd, "server", certs, "--id=s", "--listen", server, "--data-dir", b.path("state")},
		{droverd, "agent", certs, "--server", server, "--listen=127.0.0.1:0", "--disks", b.path("a.csv")},
		{droverd, "agent", certs, "--server", server, "--listen=127.0.0.1:0", "--disks", b.path("b.csv")},
	} {
		p, err := b.background(words...)
		if err != nil {
			return usage{}, err
		}
		defer p.stop()
	}
	if err := b.await("online", 2, b.ctl("disks", "--server", server, certs)...); err != nil {
		return usage{}, err
	}
	return b.timed(b.ctl("drain", "a", "--server", server, certs, "--yes")...)
}

// noDelay keeps rsync from waiting 4 ms for its daemon at each file that it removes.
const noDelay = "--sockopts=TCP_NODELAY"

// toRsyncDaemon runs a script with the source as $0 and the daemon's URL as $1.
func (b *bench) toRsyncDaemon(name, script string) mover {
	return mover{name, func() (usage, error) { return b.withRsyncDaemon(script) }}
}

func (b *bench) withRsyncDaemon(script string) (usage, error) {
	address, err := freeAddress()
	if err != nil {
		return usage{}, err
	}
	host, port, _ := net.SplitHostPort(address)
	daemon, err := b.background("rsync", "--daemon", "--no-detach", noDelay, "--address", host, "--port", port, "--config", b.path("rsyncd.conf"))
	defer daemon.stop()
	if err = errors.Join(err, b.await("disk", 1, "rsync", "rsync://"+address)); err != nil {
		return usage{}, err
	}
	return b.timed("sh", "-c", script, b.path("a")+"/", "rsync://"+address+"/disk")
}

func (b *bench) network() error {
	err := errors.Join(
		b.do(b.ctl("certs", "--dir", b.path("certs"))...),
		b.table("a.csv", "disk,path,slots", "a,a,4"), b.table("b.csv", "disk,path,slots", "b,b,4"),
		b.table("rsyncd.conf", "[disk]", "path = "+b.path("b"), "read only = no", "uid = 0", "gid = 0", "log file = "+os.DevNull),
	)
	movers := []mover{
		{"two agents over TLS", b.betweenAgents},
		b.toRsyncDaemon("rsync to its daemon", `rsync -aHAXS `+noDelay+` --remove-source-files "$0" "$1"`),
		b.toRsyncDaemon("the same, then rm", `rsync -aHAXS `+noDelay+` "$0" "$1" && rm -r "$0"*`),
	}
	small, large := fileSets()
	for _, kind := range []string{"tmpfs", "ext4"} {
		for _, set := range []*fileSet{small, large} {
			if err == nil {
				err = b.race(kind, set, 1, movers...)
			}
		}
	}
	return err
}
