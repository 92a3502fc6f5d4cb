//go:build integration

package e2e

import (
	"crypto/sha256"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// runbook runs the commands of docs/operations.md. It changes only what differs from
// host to host: their names become loopback addresses, and each has a state folder of its own.
type runbook struct {
	*site
	hosts map[string]string
	// all are the page's commands, and unrun those that the test has not come to.
	all   []string
	unrun map[string]bool
	// exports is the page's line that sets the operator's variables.
	exports string
}

func newRunbook(t *testing.T) *runbook {
	r := &runbook{site: &site{t: t, dir: t.TempDir()}, hosts: map[string]string{}, unrun: map[string]bool{}}
	for _, host := range []string{"one", "two", "three", "four", "shelf"} {
		r.hosts[host] = newLoopbackAddress()
	}

	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(page(t, "docs/operations.md"), -1)
	for _, block := range blocks {
		for line := range strings.Lines(strings.ReplaceAll(block[1], "\\\n", "")) {
			command, _, _ := strings.Cut(line, "#")
			command = strings.TrimSpace(command)
			if command != "" && !strings.HasPrefix(command, "go test") {
				r.all = append(r.all, command)
				r.unrun[command] = true
			}
		}
	}
	return r
}

// find returns the first command that begins so.
func (r *runbook) find(beginning string) string {
	r.t.Helper()
	i := slices.IndexFunc(r.all, func(command string) bool { return strings.HasPrefix(command, beginning) })
	if i < 0 {
		r.t.Fatalf("the page has no command that begins with %q", beginning)
	}

	delete(r.unrun, r.all[i])
	return r.all[i]
}

// on starts a command on a host. Only the operator's has no name.
func (r *runbook) on(host, command string) *process {
	script := "exec " + command
	if host == "" && r.exports != "" {
		script = r.exports + "; " + script
	}

	script = regexp.MustCompile(`\b(one|two|three|four)\b`).ReplaceAllStringFunc(script, func(name string) string { return r.hosts[name] })
	script = strings.NewReplacer(" :74", " "+r.hosts[host]+":74", "127.0.0.1:", r.hosts[host]+":", "/var/lib/drover", r.path(host)).Replace(script)

	// The variables stand for the operator's "y", and for the agent's home.
	return start(r.t, "env", "-C", r.dir, "DROVER_YES=true", "XDG_STATE_HOME="+r.path("home"), "sh", "-c", script)
}

func (r *runbook) step(beginning string, texts ...string) string {
	r.t.Helper()
	return r.on("", r.find(beginning)).exits(r.t, 0, texts...)
}

func (r *runbook) server(id, host string) *process {
	return r.on(host, strings.Replace(r.find("droverd server --id s1"), "--id s1", "--id "+id, 1))
}

func TestTheStepsOfTheOperationsManual(t *testing.T) {
	t.Parallel()
	r := newRunbook(t)
	r.write("disks/failing/precious", []byte("data"))
	r.write("disks/slow/large", noise(0, 10_000_000))
	check(t, os.Mkdir(r.path("disks/new"), 0o755))
	r.table("disks.csv", "disk,path,bandwidth", "failing,disks/failing,", "slow,disks/slow,100kB/s", "new,disks/new,")
	awaitDisks := func() {
		until(t, "the disks are online", func() bool { return !strings.Contains(r.step("droverctl disks"), "offline") })
	}

	r.step("droverctl certs --dir certs --hosts")
	servers := []*process{r.server("s1", "one"), r.server("s2", "two"), r.server("s3", "three")}
	r.on("shelf", r.find("droverd agent"))
	r.exports = r.find("export")
	until(t, "the disks are there", func() bool { return strings.Count(r.step("droverctl disks"), "online") == 3 })
	r.step("droverctl members", "s1", "s2", "s3")

	r.on("", "droverctl drain slow --to new --detach").exits(t, 0)
	r.step("droverctl drain failing --urgent", "is done")
	r.on("", "droverctl pause").exits(t, 0)

	r.step("droverctl certs --dir certs --role operator")
	r.step("droverctl certs --dir certs --role agent")
	r.step("droverctl certs --dir certs --renew")
	until(t, "all have confirmed", func() bool { return r.on("", r.find("droverctl certs revoke")).wait() == 0 })
	r.on("", "droverctl status --credential oncall").exits(t, 1)

	r.step("droverctl certs --dir certs --name server")
	joining := r.on("four", r.find("droverd server --id s4"))
	until(t, "s4 listens", func() bool { return strings.Contains(joining.stderr.String(), "serving") })
	r.step("droverctl members add")
	r.step("droverctl members remove")

	r.step("droverctl snapshot save")
	r.step("droverctl snapshot restore")

	for _, server := range append(servers, joining) {
		server.stop(syscall.SIGKILL)
	}
	r.on("one", r.find("droverd recover")).exits(t, 0)
	r.server("s1", "one")
	r.server("s3", "three").exits(t, 2, "was given up")

	awaitDisks()
	r.on("", "droverctl disks set slow --bandwidth unlimited").exits(t, 0)
	r.step("droverctl resume")
	r.on("", "droverctl watch 1").exits(t, 0)
	r.wantHashes(hashes{"new/precious": sha256.Sum256([]byte("data")), "new/large": sha256.Sum256(noise(0, 10_000_000))})

	for command := range r.unrun {
		t.Errorf("the page has a command that this test does not run: %s", command)
	}
}
