//go:build integration

package deploy_test

import (
	"crypto/x509"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/drover/drover/internal/dev/sitetest"
)

// machine is a container that runs Debian's systemd, with no network but its own loopback.
type machine struct {
	t    *testing.T
	name string
}

// boot gives systemd the container's own part of the cgroups to write to, in either version.
const boot = `
if [ "$(stat -fc %T /sys/fs/cgroup)" = cgroup2fs ]; then
	mount -o remount,rw /sys/fs/cgroup
else
	umount -R /sys/fs/cgroup
	mount -t tmpfs tmpfs /sys/fs/cgroup
	mkdir /sys/fs/cgroup/systemd
	mount -t cgroup -o none,name=systemd cgroup /sys/fs/cgroup/systemd
fi
exec /lib/systemd/systemd`

func startMachine(t *testing.T, shared string) machine {
	m := machine{t: t, name: fmt.Sprint("drover-systemd-", os.Getpid())}

	root := t.TempDir()
	run(t, root, "debootstrap", "--variant=minbase", "--include=systemd,dbus", "bookworm", root)
	run(t, root, "sh", "-c", `tar -c . | docker import - "$0"`, m.name)
	t.Cleanup(func() { run(t, ".", "docker", "rmi", m.name) })

	// The units' sandbox makes mounts, as does the boot.
	run(t, ".", "docker", "run", "--detach", "--tty", "--name", m.name, "--network=none", "--cgroupns=private",
		"--cap-add=SYS_ADMIN", "--cap-add=DAC_READ_SEARCH", "--cap-add=LEASE", "--security-opt=apparmor=unconfined",
		"--tmpfs=/run", "--env=container=docker", "--volume", shared+":/packages:ro", "--volume", t.TempDir()+":/mnt",
		m.name, "sh", "-ec", boot)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(m.try("journalctl --no-pager -n 80 -u 'drover-*'").Out)
		}
		run(t, ".", "docker", "rm", "--force", m.name)
	})

	m.await("systemctl is-system-running | grep -E 'running|degraded'")
	return m
}

func (m machine) command(script string) *exec.Cmd {
	return in(m.t, ".", "docker", "exec", "--workdir=/root", "--env=DROVER_SERVER=localhost:7400", "--env=DROVER_CERTS=certs", m.name, "sh", "-ec", script)
}

func (m machine) try(script string) sitetest.Result { return sitetest.Try(m.t, m.command(script)) }

func (m machine) run(script string) string {
	m.t.Helper()
	return sitetest.Run(m.t, m.command(script))
}

func (m machine) await(script string) {
	m.t.Helper()
	sitetest.Await(m.t, script, func() bool { return m.try(script).Status == 0 })
}

func (m machine) awaitDisks(count int) {
	m.t.Helper()
	m.await(fmt.Sprintf(`[ "$(droverctl disks | grep -cE ' (online|draining) ')" = %d ]`, count))
}

// buildPackages leaves the first release's .deb in old/, and this tree's in new/.
func buildPackages(t *testing.T) string {
	dist := t.TempDir()
	source := t.TempDir()
	target := "TARGETS=linux/" + runtime.GOARCH
	release := regexp.MustCompile(`(?m)^[0-9a-f]{7,}`).FindString(read(t, "../.ci/releases"))

	run(t, "..", "sh", "-c", `git archive "$0" | tar -x -C "$1"`, release, source)
	run(t, source, "make", "package", "VERSION=1.0.0", "DIST="+dist+"/old", target)
	run(t, "..", "make", "package", "VERSION=2.0.0", "DIST="+dist+"/new", target)
	return dist
}

const editSettings = `
printf 'id: s1\nlisten: localhost:7400\ndata-dir: /var/lib/drover\ncerts: /etc/drover/certs\n' >/etc/drover/server.yaml
printf 'server: [localhost:7400]\nlisten: localhost:7401\ndisks: /etc/drover/disks.csv\ncerts: /etc/drover/certs\n' >/etc/drover/agent.yaml
printf 'disk,path\na,/mnt/a\nb,/mnt/b\n' >/etc/drover/disks.csv
`

func TestUnitsUnderSystemd(t *testing.T) {
	m := startMachine(t, buildPackages(t))
	m.run(`mkdir /mnt/a /mnt/b /mnt/c; seq 100000 >/mnt/a/file; chown 1234:1234 /mnt/a/file; touch -d '1 hour ago' /mnt/a/file`)
	wantFileOn := func(disk string) {
		t.Helper()
		if got := m.run(`stat -c '%n %u' /mnt/*/file; seq 100000 | cmp - /mnt/*/file`); got != "/mnt/"+disk+"/file 1234\n" {
			t.Fatalf("the file is %q, want it on %s", got, disk)
		}
	}

	// The release is installed as the manual says, with the settings edited before each start.
	steps := regexp.MustCompile("(?s)## systemd.*?```sh\n(.*?)```").FindStringSubmatch(read(t, "../docs/deploy.md"))[1]
	m.run("dpkg --install /packages/old/*.deb; droverctl certs --dir certs")
	m.run(strings.ReplaceAll(steps, "systemctl enable", editSettings+"systemctl enable"))
	m.awaitDisks(2)
	m.run("droverctl drain a --keep-free 0% --yes")
	wantFileOn("b")

	// A reload ends the agent that is still the release's, and systemd starts the new one.
	m.run("dpkg --install /packages/new/*.deb; systemctl reload drover-agent")
	m.await(`cmp /usr/bin/droverd /proc/$(systemctl show --value -p MainPID drover-agent)/exe`)
	m.run("systemctl restart drover-server")
	m.awaitDisks(2)
	m.await("grep -q upgraded- /var/lib/drover-agent/*.json")

	const pids = "systemctl show --value -p MainPID drover-agent drover-server"
	before := m.run(pids)
	m.run("echo c,/mnt/c >>/etc/drover/disks.csv; systemctl reload drover-agent drover-server")
	m.awaitDisks(3)
	m.run("droverctl drain b --to c --keep-free 0% --yes")
	wantFileOn("c")
	if after := m.run(pids); after != before {
		t.Errorf("a reload changed the processes from %q to %q", before, after)
	}

	// The timer's service runs a goal of its own disks, from the example's file.
	m.run(`mkdir -p /mnt/cache/films /mnt/disk1 /etc/drover/goals; echo old >/mnt/cache/films/old; touch -d '1 year ago' /mnt/cache/films/old
		sed 's/--above 70 --down-to 40/--older-than 10d --keep-free 0%/' /usr/share/drover/config/goal.conf >/etc/drover/goals/cache.conf
		systemctl enable --now drover-goal@cache.timer; systemctl start drover-goal@cache; systemctl start drover-goal@cache
		[ "$(cat /mnt/*/films/old)" = old ] && [ -e /mnt/disk1/films/old ]`)

	// Go treats SIGQUIT as it does a panic.
	m.run("systemctl kill --signal=QUIT drover-server")
	m.await(`[ "$(systemctl show --value -p NRestarts drover-server)" = 1 ]`)
	m.awaitDisks(3)

	m.run(`systemctl stop drover-server
		droverd recover --id s1 --data-dir /var/lib/drover --peers s1=localhost:7400
		[ -z "$(find /var/lib/drover ! -user drover)" ]
		systemctl start drover-server`)
	m.awaitDisks(3)

	m.run("echo 'misspelt: 1' >>/etc/drover/agent.yaml; systemctl restart drover-agent")
	m.await("systemctl is-failed drover-agent")

	m.run("dpkg --remove drover; test -e /var/lib/drover/raft.db")
	if m.try("systemctl is-active drover-server").Status == 0 {
		t.Error("the server still runs after its package was removed")
	}
}

func TestTheImageHasCACertificates(t *testing.T) {
	name := fmt.Sprint("drover-image-", os.Getpid())
	run(t, ".", "sh", "image", "drover", name)
	defer run(t, ".", "docker", "rmi", name)
	run(t, ".", "docker", "create", "--name", name, name)
	defer run(t, ".", "docker", "rm", name)

	roots := run(t, ".", "sh", "-c", `docker cp "$0":/etc/ssl/certs/ca-certificates.crt - | tar -xO`, name)
	if !x509.NewCertPool().AppendCertsFromPEM([]byte(roots)) {
		t.Error("the image has no certificate where Go looks for them")
	}
}
