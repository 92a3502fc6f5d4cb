package cli

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/directory"
	"github.com/drover/drover/internal/embedded"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/settings"
	"github.com/drover/drover/internal/show"
)

// discover has a cluster client ask etcd for servers, if the flags name one.
func (a *app) discover(s *session, cluster *link.Cluster) error {
	etcd, err := a.etcd.Open()
	if etcd != nil {
		cluster.Servers = etcd.Servers(a.servers)
		s.closers = append(s.closers, func() error { etcd.Close(); return nil })
	}
	return settings.BadInput(err)
}

// announce has an embedded run publish to etcd and call the hook, if the flags name them.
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
	return settings.BadInput(errors.Join(err, hookErr))
}

// keepAnnouncing refuses to carry on with a migration without the --etcd or --hook
// that it has had so far: files would vanish from where applications look for them.
// Only the flags' names are stored, as their values may hold secrets.
func (a *app) keepAnnouncing(ctx context.Context, s *session, host *hostFlags) error {
	path := filepath.Join(s.state, "announce")
	before, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	var given, forgotten []string
	for name, set := range map[string]*pflag.FlagSet{"etcd": a.etcd.Set, "hook": host.set} {
		if flag := set.Lookup(name); flag.Value.String() != flag.DefValue {
			given = append(given, name)
		} else if !flag.Changed && slices.Contains(strings.Fields(string(before)), name) {
			forgotten = append(forgotten, name)
		}
	}
	if len(forgotten) > 0 {
		status, err := s.Status(ctx, &droverv1.StatusRequest{})
		if err != nil {
			return err
		} else if i := slices.IndexFunc(status.Migrations, func(m *droverv1.Migration) bool { return !show.Ended(m) }); i >= 0 {
			return badf("migration %d has run with --%s so far; give that again, or --%[2]s= to go on without it", status.Migrations[i].Id, slices.Min(forgotten))
		}
	}
	slices.Sort(given)
	if now := strings.Join(given, "\n"); now != string(before) {
		return writeFile(path, 0o600, func(w io.Writer) error {
			_, err := io.WriteString(w, now)
			return err
		})
	}
	return nil
}
