package sitetest

import (
	"encoding/json"
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/internal/command/show"
)

// Operator runs droverctl against one cluster or embedded state.
type Operator struct {
	T *testing.T
	// Command returns droverctl with the flags that say where, and args.
	Command func(args ...string) *exec.Cmd
}

// Run returns the output of a command that must succeed.
func (o Operator) Run(args ...string) string {
	o.T.Helper()
	return Run(o.T, o.Command(args...))
}

// ask gives the zero value while the cluster cannot answer.
func ask[T any](o Operator, args ...string) (answer T) {
	if result := Try(o.T, o.Command(append(args, "--json")...)); result.Status == 0 {
		Check(o.T, json.Unmarshal([]byte(result.Out), &answer))
	}
	return answer
}

// Await returns the status of a migration once holds is true of it. It must not end before.
func (o Operator) Await(id int, what string, holds func(show.MigrationJSON) bool) (m show.MigrationJSON) {
	o.T.Helper()
	shown := false
	defer func() {
		if !shown {
			o.T.Logf("last status: %+v", m)
		}
	}()
	Await(o.T, what, func() bool {
		m = ask[show.MigrationJSON](o, "status", fmt.Sprint(id))
		if shown = holds(m); !shown && slices.Contains([]string{"done", "incomplete", "cancelled"}, m.State) {
			o.T.Fatalf("migration %d ended before %s", id, what)
		}
		return shown
	})
	return m
}

// AwaitDone returns the status of a migration that has ended with no problem.
func (o Operator) AwaitDone(id int) show.MigrationJSON {
	o.T.Helper()
	return o.Await(id, "it is done", func(m show.MigrationJSON) bool { return m.State == "done" })
}

// AwaitReason returns once status says that the migration waits, for a reason with all these words.
func (o Operator) AwaitReason(id int, words ...string) (reason string) {
	o.T.Helper()
	o.Await(id, fmt.Sprintf("status says %q", words), func(m show.MigrationJSON) bool {
		return slices.ContainsFunc(m.Waiting, func(w show.ProblemJSON) bool {
			reason = w.Reason
			return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(reason, word) })
		})
	})
	return reason
}

// AwaitDisks returns once n disks are online.
func (o Operator) AwaitDisks(n int) {
	o.T.Helper()
	type disk struct{ Online bool }
	Await(o.T, "the disks are online", func() bool {
		disks := ask[struct{ Disks []disk }](o, "disks").Disks
		return len(disks) == n && !slices.Contains(disks, disk{})
	})
}

// AwaitLeader returns the leader's ID once it reaches n servers, itself included.
func (o Operator) AwaitLeader(n int) (id string) {
	o.T.Helper()
	type member struct {
		ID                string
		Leader, Reachable bool
	}
	Await(o.T, fmt.Sprintf("a leader reaches %d servers", n), func() bool {
		reached := slices.DeleteFunc(ask[struct{ Members []member }](o, "members").Members, func(m member) bool { return !m.Reachable })
		i := slices.IndexFunc(reached, func(m member) bool { return m.Leader })
		if i >= 0 {
			id = reached[i].ID
		}
		return i >= 0 && len(reached) == n
	})
	return id
}

// Site has the disks d1 and d2. Its operator runs them embedded, until servers are started.
type Site struct {
	Operator
	*Disks
	Dir, Certs string
	// Where are the operator's flags.
	Where []string
	// Kill ends a server, by ID, with no handover.
	Kill map[string]func()
}

// New makes a site with empty disks.
func New(t *testing.T) *Site {
	s := &Site{Dir: t.TempDir(), Kill: map[string]func(){}}
	s.Disks, s.Certs = NewDisks(t, filepath.Join(s.Dir, "disks"), "d1", "d2"), filepath.Join(s.Dir, "certs")
	s.Where = append(s.Flags(), "--state", filepath.Join(s.Dir, "state"))
	s.Operator = Operator{T: t, Command: func(args ...string) *exec.Cmd { return Command("droverctl", slices.Concat(args, s.Where)...) }}
	Run(t, Command("droverctl", "certs", "--dir", s.Certs, "--hosts", Host))
	return s
}

// Drain starts to move all of a disk, however full the filesystem is that the disks share.
func (s *Site) Drain(disk string, flags ...string) {
	s.T.Helper()
	s.Run(append([]string{"drain", disk, "--detach", "--keep-free", "0%"}, flags...)...)
}

// StartServers starts a new cluster, and returns the --server flag for it.
func (s *Site) StartServers(n int, flags ...string) string {
	addresses, peers := map[string]string{}, []string{}
	for i := range n {
		id := fmt.Sprint("s", i+1)
		addresses[id] = Address(s.T)
		peers = append(peers, "--peers="+id+"="+addresses[id])
	}
	for id, address := range addresses {
		own := []string{"server", "--id", id, "--listen", address, "--certs", s.Certs, "--data-dir", filepath.Join(s.Dir, id)}
		s.Kill[id] = Start(s.T, Command("droverd", slices.Concat(own, peers, flags)...))
	}
	servers := "--server=" + strings.Join(slices.Sorted(maps.Values(addresses)), ",")
	s.Where = []string{servers, "--certs", s.Certs}
	return servers
}

// StartAgent runs both disks, and returns once they are online.
func (s *Site) StartAgent(flags ...string) {
	s.T.Helper()
	Start(s.T, Command("droverd", slices.Concat([]string{"agent", "--listen", Address(s.T), "--certs", s.Certs, "--data-dir", s.Dir}, s.Flags(), flags)...))
	s.AwaitDisks(len(s.names))
}
