package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
	"unicode"

	"connectrpc.com/connect"
	"github.com/spf13/pflag"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/embedded"
	"github.com/drover/drover/internal/command/notify"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/integration/hook"
	"github.com/drover/drover/internal/integration/monitor"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/internal/progress"
)

// session is a connection to a cluster, or to an embedded engine.
type session struct {
	droverv1.ControlServiceClient
	droverv1.ReportServiceClient
	// engine is nil for a cluster.
	engine *embedded.Engine
	mover  bool
	state  string
	disks  []agent.Disk
	// home is set if the state folder is a default one.
	home    embedded.Home
	closers []func() error
}

func (s *session) connect(client connect.HTTPClient, url string, line *statusLine) {
	client = withProgress(client, url, line)
	s.ControlServiceClient = droverv1.NewControlServiceClient(client, url, link.Plain)
	s.ReportServiceClient = droverv1.NewReportServiceClient(client, url, link.Plain)
}

// hosting reports whether the engine runs in this process, and so stops with it.
func (s *session) hosting() bool { return s.engine != nil && s.engine.Node != nil }

// attached reports whether the engine runs in another process.
func (s *session) attached() bool { return s.engine != nil && !s.hosting() }

func (s *session) close() (err error) {
	for ; len(s.closers) > 0; s.closers = s.closers[:len(s.closers)-1] {
		err = errors.Join(err, s.closers[len(s.closers)-1]())
	}
	return err
}

// purpose is what a command needs of an embedded engine.
type purpose int

const (
	// toRead needs only the state.
	toRead purpose = iota
	// toManage goes on if some disks are refused.
	toManage
	// toScan needs every disk.
	toScan
	// toMove needs every disk, and the engine to itself.
	toMove
)

// hostFlags are for a command that runs an embedded migration itself.
type hostFlags struct {
	set         *pflag.FlagSet
	monitor     string
	deleteGrace time.Duration
	hook        hook.Flags
	notify      notify.Flags
}

func (h *hostFlags) add(flags *pflag.FlagSet) {
	h.set = pflag.NewFlagSet("", pflag.ContinueOnError)
	h.set.StringVar(&h.monitor, "monitor", "", "embedded: `address` of a plain HTTP port for metrics and the status page")
	h.set.DurationVar(&h.deleteGrace, "delete-grace", 0, "embedded: how long a surplus copy stays after it is withdrawn (default 5s with --etcd, else 0)")
	h.hook.Add(h.set, "embedded: ")
	h.notify.Add(h.set, "embedded: ")
	flags.AddFlagSet(h.set)
}

// withOnce fails with errRunEnded if the process that it attaches to exits meanwhile.
func (a *app) withOnce(ctx context.Context, why purpose, host *hostFlags, work func(*session) error) error {
	s := &session{}
	var err error
	if a.remote() {
		err = a.dial(s, host)
	} else {
		_, stop := a.line.begin(ctx, progress.Opening, 0)
		err = adviseIfFull(a.embed(ctx, s, why, host))
		stop()
	}
	if err == nil {
		err = work(s)
	}
	if s.hasLostRun(err) {
		err = errRunEnded
	}

	// The engine still answers, so the program that is notified can ask it for a report.
	if s.hosting() {
		s.engine.Node.AwaitNotices(ctx)
	}

	// Whatever failed once the state could not be written, that was the cause.
	if err != nil && s.hosting() {
		err = cmp.Or(s.engine.Node.StateFault(), err)
	}

	if closeErr := s.close(); closeErr != nil {
		return errors.Join(err, closeErr)
	}
	return err
}

// adviseIfFull is for the small files that an embedded run keeps beside its state folder.
func adviseIfFull(err error) error {
	failed, isFile := errors.AsType[*fs.PathError](err)
	isFull := errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
	if !isFile || !isFull {
		return err
	}
	return fmt.Errorf("%w; make room on the disk that holds %s, and run the same command again", err, filepath.Dir(failed.Path))
}

func (a *app) remote() bool {
	return len(a.servers) > 0 || (a.etcd.Given() && !a.disks.Given() && a.state == "")
}

// cluster returns the HTTP client for the servers that the flags name, or that etcd lists. Call done after its last use.
func (a *app) cluster() (cluster *link.Cluster, done func(), err error) {
	if err := settings.CheckAddresses("server", a.servers); err != nil {
		return nil, nil, settings.BadInput(err)
	} else if a.certs == "" {
		return nil, nil, badf("a cluster needs --certs")
	}
	credential, err := pki.LoadPerson(a.certs, a.credential)
	if err != nil {
		return nil, nil, settings.BadInput(err)
	}
	etcd, err := a.etcd.Open()
	if err != nil {
		return nil, nil, settings.BadInput(err)
	} else if cluster = link.NewCluster(credential, a.servers, api.Patience); etcd != nil {
		cluster.Servers = etcd.Servers(a.servers)
	}
	return cluster, func() { cluster.Close(); etcd.Close() }, nil
}

func (a *app) dial(s *session, host *hostFlags) (err error) {
	if a.disks.Given() {
		return badf("give --server or the disks, not both: a cluster's agents know its disks")
	} else if host != nil {
		host.set.VisitAll(func(f *pflag.Flag) {
			if f.Changed && os.Getenv(settings.Variable(f.Name)) == "" {
				err = badf("--%s is for an embedded run; for a cluster, give it to droverd", f.Name)
			}
		})
	}
	if err != nil {
		return err
	}
	cluster, done, err := a.cluster()
	if err != nil {
		return err
	}
	s.connect(cluster, link.ClusterURL, a.line)
	s.closers = append(s.closers, func() error { done(); return nil })
	return nil
}

func (a *app) embed(ctx context.Context, s *session, why purpose, host *hostFlags) (err error) {
	if err := a.locate(s); err != nil {
		return err
	}
	for i := range s.disks {
		s.disks[i].Visit = a.adopts == nil || !a.adopts(s, s.disks[i].Name)
	}

	config := embedded.Config{
		State: s.state, Disks: s.disks, Only: a.latest.Disks, Mover: why == toMove, Diskless: why == toRead,
		Log: slog.New(slog.NewTextHandler(a.notes.W, &slog.HandlerOptions{Level: slog.LevelError})),
	}
	if s.home != "" && why != toRead {
		if err := a.checkMounted(s, why, &config); err != nil {
			return err
		}
	}
	if s.home != "" && why == toMove {
		if err := checkOtherStates(ctx, s, config.Log); err != nil {
			return err
		}
	}
	registry := monitor.NewRegistry(nil)
	if host != nil {
		if config.DeleteGrace, config.Metrics = host.deleteGrace, registry; host.deleteGrace < 0 {
			return badf("--delete-grace cannot be negative")
		} else if err := a.announce(s, host, &config); err != nil {
			return err
		}
	}
	earlier, err := a.readEarlierFlags(host, &config)
	if err != nil {
		return err
	}
	if s.engine, err = embedded.Open(ctx, config); errors.Is(err, embedded.ErrBusy) {
		return fmt.Errorf("%w; follow it with `droverctl watch --state %s`", err, shellWord(s.state))
	} else if err != nil {
		return err
	}
	s.connect(link.MarkBreaks(s.engine.HTTP), embedded.URL, a.line)
	s.mover, s.closers = config.Mover, append(s.closers, s.engine.Close)
	if s.engine.Trouble != nil && why >= toScan {
		return s.engine.Trouble
	} else if s.home != "" && s.hosting() && s.engine.Trouble == nil && !config.Diskless {
		if err := s.home.Remember(s.disks); err != nil {
			return err
		}
	}
	if s.home != "" && why == toMove {
		if err := s.home.NoteMover(s.state, s.disks); err != nil {
			return err
		}
	}
	if host == nil || !s.hosting() {
		return nil
	} else if err := earlier.update(ctx, s); err != nil || host.monitor == "" {
		return err
	}
	address, stop, err := monitor.Start(monitor.Config{Address: host.monitor, Metrics: registry, Ready: s.engine.Node.Ready, Page: s.engine.Node.Page(), Log: config.Log})
	if err != nil {
		return settings.BadInput(err)
	}
	a.notes.Linef("Status page and metrics: http://%s/", address)
	s.closers = append(s.closers, func() error { stop(); return nil })
	return nil
}

// checkMounted has a command that can do without a disk go on without it, so that no bare mount point is marked.
func (a *app) checkMounted(s *session, why purpose, config *embedded.Config) error {
	var mounted []agent.Disk
	for _, disk := range s.disks {
		err := s.home.CheckMounted([]agent.Disk{disk})
		if err == nil {
			mounted = append(mounted, disk)
			continue
		}
		if why != toManage {
			return err
		}
		a.notes.Linef("warning: %s", show.Text(err.Error()))
	}

	if a.listsDisks && len(mounted) > 0 {
		config.Disks = mounted
		return nil
	}
	config.Diskless = len(mounted) < len(s.disks)
	return nil
}

// checkOtherStates fails if one of the disks has unfinished moves that this session's state knows nothing of.
func checkOtherStates(ctx context.Context, s *session, log *slog.Logger) error {
	disk, state, err := s.home.UnfinishedElsewhere(ctx, s.state, s.disks, log)
	if err != nil || state == "" {
		return err
	}
	return badf("disk %q was last used with other disks or another table, and that run left moves unfinished; add --state %s to carry on from there", disk, shellWord(state))
}

// shellWord quotes a word for a command that the user may paste.
func shellWord(word string) string {
	plain := func(r rune) bool {
		return r < 128 && (unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("/._-=:,+@", r))
	}
	if word != "" && !strings.ContainsFunc(word, func(r rune) bool { return !plain(r) }) {
		return word
	}
	return show.Text("'" + strings.ReplaceAll(word, "'", `'\''`) + "'")
}
