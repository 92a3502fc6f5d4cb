// Package sitetest runs Drover's real commands for tests, as processes on
// loopback. They are copies of the test binary, so nothing has to be built.
package sitetest

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/drover/drover/internal/command/cli"
	"github.com/drover/drover/internal/command/daemon"
)

const programVariable = "SITETEST_PROGRAM"

// Program is a command that a test binary can act as.
type Program struct {
	Name string
	Main func() int
}

// Main is the body of TestMain. Droverd and droverctl need not be among the programs.
func Main(m *testing.M, programs ...Program) {
	for _, p := range append(programs, Program{"droverd", daemon.Main}, Program{"droverctl", cli.Main}) {
		if os.Getenv(programVariable) == p.Name {
			os.Exit(p.Main())
		}
	}
	os.Exit(AwayFromHome{m}.Run())
}

// AwayFromHome runs tests whose commands neither read nor change the user's own state, such as the latest run.
type AwayFromHome struct{ Tests *testing.M }

// Run returns the exit status.
func (a AwayFromHome) Run() int {
	home, err := os.MkdirTemp("", "drover-home-")
	if err != nil {
		log.Print(err)
		return 1
	}
	defer func() { _ = os.RemoveAll(home) }() // the tests' outcome matters more

	if err := os.Setenv("XDG_STATE_HOME", home); err != nil {
		log.Print(err)
		return 1
	}
	return a.Tests.Run()
}

// Command runs the test binary as a program, with none of the user's settings.
func Command(program string, args ...string) *exec.Cmd {
	command := exec.Command("/proc/self/exe", args...)
	command.Env = append(Environment(), programVariable+"="+program)
	return command
}

// Environment is this process's, less what could point a command at the user's own cluster or etcd.
func Environment() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "DROVER_") || strings.HasPrefix(v, "ETCD_") })
}

// Need returns the path of a tool. Without it the test is skipped, or fails if DROVER_TEST_REQUIRE=1.
func Need(t *testing.T, tool string) string {
	t.Helper()
	path, err := exec.LookPath(tool)
	if err != nil && os.Getenv("DROVER_TEST_REQUIRE") == "1" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip(err)
	}
	return path
}

// Check ends the test on an error.
func Check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Await returns once holds is true. Its limit only ends a test that hangs.
func Await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(90 * time.Second); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Result is how a command ended.
type Result struct {
	Out, Err string
	Status   int
}

// Try runs a command to its end.
func Try(t *testing.T, command *exec.Cmd) Result {
	t.Helper()
	var out, notes bytes.Buffer
	command.Stdout, command.Stderr = &out, &notes
	if err := command.Run(); command.ProcessState == nil {
		t.Fatal(err)
	}
	return Result{out.String(), notes.String(), command.ProcessState.ExitCode()}
}

// Run returns the output of a command that must succeed.
func Run(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	result := Try(t, command)
	if result.Status != 0 {
		t.Fatalf("%s: exit status %d\n%s%s", command, result.Status, result.Out, result.Err)
	}
	return result.Out
}

// Start runs a command until kill is called or the test ends. A failed test shows its output.
func Start(t *testing.T, command *exec.Cmd) (kill func()) {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	Check(t, err)
	command.Stdout, command.Stderr = log, log
	Check(t, errors.Join(command.Start(), log.Close()))
	kill = func() { _, _ = command.Process.Kill(), command.Wait() } // it may have ended
	t.Cleanup(func() {
		kill()
		if text, err := os.ReadFile(log.Name()); err == nil && t.Failed() {
			t.Logf("%s\n%s", command, text[max(0, len(text)-4000):])
		}
	})
	return kill
}

// Host is a loopback address of this test binary's own, where nobody else takes a port while its process restarts.
var Host = fmt.Sprintf("127.%d.%d.%d", 1+os.Getpid()>>16&0x3f, os.Getpid()>>8&0xff, os.Getpid()&0xff)

var ports atomic.Int32

// Address returns a free port on [Host], never the same twice. It lies below those that the kernel hands out.
func Address(t *testing.T) string {
	t.Helper()
	for range 100 {
		if listener, err := net.Listen("tcp", fmt.Sprintf("%s:%d", Host, 21000+ports.Add(1))); err == nil {
			Check(t, listener.Close())
			return listener.Addr().String()
		}
	}
	t.Fatalf("no port is free on %s", Host)
	return ""
}
