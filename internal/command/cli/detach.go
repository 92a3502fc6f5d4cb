package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/drover/drover/internal/command/embedded"
	"github.com/drover/drover/internal/command/settings"
)

// spawn hands an embedded migration to a process in the background, and returns once that runs it or has ended it.
func (a *app) spawn(ctx context.Context, s *session, id uint64, host *hostFlags) error {
	self, err := os.Executable()
	if err = errors.Join(err, s.close()); err != nil {
		return err
	}
	logPath := filepath.Join(s.state, "detached.log")
	log, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	child := exec.Command(self, "resume", strconv.FormatUint(id, 10), "--state", s.state, "--detach=false")
	// Settings go by environment, where other users cannot read a password.
	child.Env = append(os.Environ(), "DROVER_DISKS=", "DROVER_DISK=", "DROVER_POOL=", runDisks+"="+strings.Join(a.namesInRun(s), "\n"))
	handed := pflag.NewFlagSet("", pflag.ContinueOnError)
	handed.AddFlagSet(host.set)
	handed.AddFlagSet(a.etcd.Set)
	handed.VisitAll(func(f *pflag.Flag) {
		if list, ok := f.Value.(pflag.SliceValue); ok && f.Changed {
			for _, value := range list.GetSlice() {
				child.Args = append(child.Args, "--"+f.Name+"="+value)
			}
		} else if f.Changed {
			child.Env = append(child.Env, settings.Variable(f.Name)+"="+f.Value.String())
		}
	})
	child.Stdout, child.Stderr, child.SysProcAttr = log, log, &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(child.Start(), log.Close()); err != nil {
		return fmt.Errorf("start the background process: %w", err)
	}
	exited := make(chan struct{})
	go func() {
		_ = child.Wait() // the status is in ProcessState
		close(exited)
	}()
	for !embedded.Running(ctx, s.state) {
		select {
		case <-exited:
			if child.ProcessState.ExitCode() == settings.ExitBadInput {
				return fmt.Errorf("the background process could not start; see %s", logPath)
			}
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// namesInRun is empty if every disk on record counts.
func (a *app) namesInRun(s *session) (names []string) {
	if len(s.disks) == 0 {
		return a.latest.Disks
	}

	for _, disk := range s.disks {
		names = append(names, disk.Name)
	}
	return names
}
