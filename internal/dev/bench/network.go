//go:build linux

package main

import (
	"errors"
	"net"
	"os"
	"path/filepath"
)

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

	droverd := filepath.Join(b.bin, "droverd")
	certs := "--certs=" + b.path("certs")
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
	return mover{name: name, move: func() (usage, error) { return b.withRsyncDaemon(script) }}
}

func (b *bench) withRsyncDaemon(script string) (usage, error) {
	address, err := freeAddress()
	if err != nil {
		return usage{}, err
	}

	host, port, _ := net.SplitHostPort(address)
	daemon, err := b.background("rsync", "--daemon", "--no-detach", noDelay, "--address", host, "--port", port, "--config", b.path("rsyncd.conf"))
	if err != nil {
		return usage{}, err
	}
	defer daemon.stop()

	if err := b.await("disk", 1, "rsync", "rsync://"+address); err != nil {
		return usage{}, err
	}
	return b.timed("sh", "-c", script, b.path("a")+"/", "rsync://"+address+"/disk")
}

func (b *bench) network() error {
	err := errors.Join(
		b.makeCertificates(),
		b.table("a.csv", "disk,path,slots,rotates", "a,a,4,no"),
		b.table("b.csv", "disk,path,slots,rotates", "b,b,4,no"),
		b.table("rsyncd.conf", "[disk]", "path = "+b.path("b"), "read only = no", "uid = 0", "gid = 0", "log file = "+os.DevNull),
	)
	if err != nil {
		return err
	}

	const rsyncMove = `rsync -aHAXS ` + noDelay + ` --remove-source-files "$0" "$1"`
	drover := mover{name: "two agents over TLS", move: b.betweenAgents}
	rsync := b.toRsyncDaemon("rsync to its daemon", rsyncMove)
	rsyncAndSync := b.toRsyncDaemon("rsync, then sync", rsyncMove+` && sync -f "$0" "$0../b"`)
	rsyncAndRemove := b.toRsyncDaemon("rsync, then rm", `rsync -aHAXS `+noDelay+` "$0" "$1" && rm -r "$0"*`)

	small, large := fileSets()
	return errors.Join(
		b.race("tmpfs", small, drover, rsync.within(0.9), rsyncAndRemove),
		b.race("tmpfs", large, drover, rsync.within(1), rsyncAndRemove),
		b.race("ext4", small, drover, rsync.within(0.9), rsyncAndSync, rsyncAndRemove),
		b.race("ext4", large, drover, rsyncAndSync.within(1), rsync, rsyncAndRemove),
	)
}
