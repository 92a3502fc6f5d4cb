package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/spf13/pflag"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/embedded"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/integration/directory"
	"github.com/drover/drover/orchestrator"
)

// announce has an embedded run publish to etcd, call the hook and send notices, if the flags name them.
func (a *app) announce(s *session, host *hostFlags, config *embedded.Config) error {
	etcd, err := a.etcd.Open()
	if etcd != nil {
		config.Announcers = append(config.Announcers, etcd.Directory())
		s.closers = append(s.closers, func() error { etcd.Close(); return nil })
		if !host.set.Changed("delete-grace") {
			config.DeleteGrace = directory.DeleteGrace
		}
	}
	hook, hookErr := host.hook.Open()
	if hook != nil {
		config.Announcers = append(config.Announcers, hook)
	}

	var notifyErr error
	config.Notify, notifyErr = host.notify.Open()
	return settings.BadInput(errors.Join(err, hookErr, notifyErr))
}

// earlierFlags keeps an embedded migration from going on without the --etcd or --hook
// that it has had so far: files would vanish from where applications look for them.
// The state folder has only the flags' names, as their values may hold secrets.
//
// It is an announcer, because any command carries out a cancellation that was left unfinished.
type earlierFlags struct {
	path          string
	before, given []string
	// forgotten is a flag that was given before, and is not mentioned now.
	forgotten string
	dropped   atomic.Bool
}

// readEarlierFlags has config hold deletes back if a flag is forgotten. Host may be nil.
func (a *app) readEarlierFlags(host *hostFlags, config *embedded.Config) (*earlierFlags, error) {
	f := &earlierFlags{path: filepath.Join(config.State, "announce")}
	text, err := os.ReadFile(f.path)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	f.before = strings.Fields(string(text))
	missing := slices.Clone(f.before)
	if host != nil {
		for _, flag := range []*pflag.Flag{a.etcd.Set.Lookup("etcd"), host.set.Lookup("hook")} {
			if flag.Value.String() != flag.DefValue {
				f.given = append(f.given, flag.Name)
			}
			missing = slices.DeleteFunc(missing, func(name string) bool { return name == flag.Name && flag.Changed })
		}
	}
	if len(missing) > 0 {
		f.forgotten, config.Announcers = missing[0], append(config.Announcers, f)
	}
	return f, nil
}

func (f *earlierFlags) Name() string { return "--" + f.forgotten }

func (f *earlierFlags) Announce(context.Context, orchestrator.Term, []orchestrator.Placement) error {
	if f.dropped.Load() {
		return nil
	}
	return fmt.Errorf("give %s again", f.Name())
}

// update records this command's flags, unless an unfinished migration needs a forgotten one.
func (f *earlierFlags) update(ctx context.Context, s *session) error {
	if f.forgotten != "" {
		status, err := s.Status(ctx, &droverv1.StatusRequest{})
		if err != nil {
			return err
		} else if i := slices.IndexFunc(status.Migrations, func(m *droverv1.Migration) bool { return !show.Ended(m) }); i >= 0 {
			return badf("migration %d has run with %s so far; give that again, or %[2]s= to go on without it", status.Migrations[i].Id, f.Name())
		}
	}
	if f.dropped.Store(true); slices.Equal(f.given, f.before) {
		return nil
	}
	return writeFile(f.path, 0o600, func(w io.Writer) error {
		_, err := fmt.Fprintln(w, strings.Join(f.given, " "))
		return err
	})
}
