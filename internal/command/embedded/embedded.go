// Package embedded runs a server and an agent inside droverctl, with no open
// port. While it moves data, other commands reach it through a socket in its state folder.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator"
	"github.com/drover/drover/storage"
)

// URL is the base URL for clients of an [Engine].
const URL = "http://drover"

const (
	local      = "local"
	socketName = "control.sock"
	// lockTime is how long another command that only looks is waited for.
	lockTime = 15 * time.Second
	// Nobody restarts an embedded agent, so a lost disk is not waited for long.
	grace = 3 * time.Second
	// notifyAfter is long enough for a lost disk to end the run, which then gets one notice.
	notifyAfter = 15 * time.Second
)

// ErrBusy means that another process is moving data with this state folder.
var ErrBusy = errors.New("another droverctl is moving data with this state folder")

// DiskError says why disks cannot be used.
type DiskError struct{ error }

func (e DiskError) Unwrap() error { return e.error }

// Config is what an embedded run needs.
type Config struct {
	State string
	// Disks are those on record in State if empty.
	Disks []agent.Disk
	// Only, unless it is empty, names those on record that count.
	Only []string
	// Mover is set for a command that means to move data. It fails with [ErrBusy] where others would attach.
	Mover bool
	// Diskless is set for a command that only reads the state.
	Diskless    bool
	Announcers  []orchestrator.Announcer
	DeleteGrace time.Duration
	Notify      func(context.Context, *droverv1.Migration) error
	Log         *slog.Logger
	Metrics     prometheus.Registerer
}

// Engine is an embedded cluster, run by this process or another.
type Engine struct {
	// HTTP carries calls to the API at [URL].
	HTTP *http.Client
	// Node is nil if another process runs the engine.
	Node *orchestrator.Node
	// Trouble is a [DiskError] if some disks are not online.
	Trouble error

	agent *agent.Agent
	stops []func()
}

// Open runs the engine, with migrations held, or attaches to the process that runs it.
func Open(ctx context.Context, config Config) (*Engine, error) {
	for deadline := time.Now().Add(lockTime); ; {
		if running := Running(ctx, config.State); running && config.Mover {
			return nil, ErrBusy
		} else if running {
			return &Engine{HTTP: &http.Client{Transport: &http.Transport{
				DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return dialSocket(ctx, config.State) },
			}}}, nil
		}
		e := &Engine{}
		err := e.start(ctx, config)
		if err == nil {
			return e, nil
		}
		if err = errors.Join(err, e.Close()); !errors.Is(err, orchestrator.ErrLocked) || time.Now().After(deadline) {
			return nil, err
		} else if err := link.Sleep(ctx, 50*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

// Running reports whether a process is moving data with this state folder.
func Running(ctx context.Context, state string) bool {
	conn, err := dialSocket(ctx, state)
	return err == nil && conn.Close() == nil
}

func (e *Engine) start(ctx context.Context, config Config) error {
	heartbeats := &registry{}

	// Before the state folder is made, as it may lie on a disk.
	if len(config.Disks) > 0 && !config.Diskless {
		if err := e.newAgent(config, config.Disks, heartbeats); err != nil {
			return err
		}
	}

	if err := e.startNode(ctx, config); err != nil {
		return err
	}
	heartbeats.leader = e.Node.Registry()

	if !config.Diskless {
		if err := e.startAgent(ctx, config, heartbeats); err != nil {
			return err
		}
	}
	e.serve(config)
	return nil
}

func (e *Engine) newAgent(config Config, disks []agent.Disk, heartbeats *registry) (err error) {
	e.agent, err = agent.New(agent.Config{
		Disks:   disks,
		Address: local,
		Leader:  heartbeats,
		Private: []string{config.State},
		Log:     config.Log,
	})
	if err != nil {
		return DiskError{err}
	}
	return nil
}

func (e *Engine) startNode(ctx context.Context, config Config) (err error) {
	dial := func(link.Endpoint) link.Agent {
		direct, _ := e.agent.Direct()
		return direct
	}

	e.Node, err = orchestrator.Start(orchestrator.Config{
		ID:          local,
		Address:     local,
		Peers:       map[string]string{local: local},
		DataDir:     config.State,
		Mode:        orchestrator.Starting,
		Agent:       dial,
		Grace:       grace,
		Patience:    grace,
		Announcers:  config.Announcers,
		DeleteGrace: config.DeleteGrace,
		Notify:      config.Notify,
		NotifyAfter: notifyAfter,
		Log:         config.Log,
		Metrics:     config.Metrics,
	})
	if err != nil {
		return err
	}
	return e.Node.WaitLeading(ctx)
}

func (e *Engine) startAgent(ctx context.Context, config Config, heartbeats *registry) error {
	if e.agent == nil {
		if err := e.newAgent(config, recorded(e.Node, config.Only), heartbeats); err != nil {
			return err
		}
	}
	if config.Metrics != nil {
		e.agent.Export(config.Metrics)
	}

	if err := e.agent.Register(ctx); err != nil {
		e.Trouble = DiskError{err}
	}

	// A mover refuses to go on, and must not leave markers on the other disks.
	if e.Trouble == nil || !config.Mover {
		e.agent.Start()
		e.Node.SetMode(orchestrator.Held)
	}
	return nil
}

func recorded(node *orchestrator.Node, only []string) (disks []agent.Disk) {
	for _, d := range node.Disks() {
		if len(only) > 0 && !slices.Contains(only, d.Name) {
			continue
		}

		rules := node.RulesOf(d.Name)
		config := storage.Config{Path: string(d.Path), ReadOnly: rules.GetReadOnly(), Reserve: rules.GetReserve()}
		if rules != nil {
			config.Rotation = storage.RotationOf(rules.Rotates)
		}

		disks = append(disks, agent.Disk{
			Name:          d.Name,
			Host:          d.Host,
			Rack:          d.Rack,
			Storage:       config,
			Slots:         int(d.Slots),
			Bandwidth:     d.Bandwidth,
			Capacity:      d.Capacity,
			Cordoned:      rules.GetCordoned(),
			Pool:          string(rules.GetPool()),
			Visit:         true,
			HostBandwidth: rules.GetHostBandwidth(),
		})
	}
	return disks
}

// registry passes heartbeats to the node as those of the one local agent.
type registry struct{ leader linkv1.RegistryServiceHandler }

func (r *registry) Heartbeat(ctx context.Context, request *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
	return r.leader.Heartbeat(link.WithCaller(ctx, link.Caller{Identity: pki.Identity{Role: pki.Agent, Name: local}}), request)
}

// serve opens the API to this process, and to others if this one moves data. Whoever can open the state folder is its operator.
func (e *Engine) serve(config Config) {
	caller := link.Caller{Identity: pki.Identity{Role: pki.Operator, Name: "uid " + strconv.Itoa(os.Getuid())}}
	if me, err := user.Current(); err == nil {
		caller.Name = me.Username
	}
	api := e.Node.Handler()
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		api.ServeHTTP(w, r.WithContext(link.WithCaller(r.Context(), caller)))
	})
	own := link.NewListener(local)
	e.HTTP = &http.Client{Transport: &http.Transport{DialContext: own.Dial}}
	e.stops = append(e.stops, link.Serve(own, nil, handler, config.Log))
	if !config.Mover {
		return
	}
	socket, err := listenSocket(config.State)
	if err != nil {
		config.Log.Warn("other commands cannot reach this run", "error", err)
		return
	}
	stop := link.Serve(socket, nil, handler, config.Log)
	e.stops = append(e.stops, func() {
		stop()
		_ = os.Remove(filepath.Join(config.State, socketName)) // nobody answers on one that stays
	})
}

// atSocket calls use with a path to the socket that fits the kernel's limit, however long the folder's is.
func atSocket(state string, use func(path string) error) error {
	dir, err := os.Open(state)
	if err != nil {
		return err
	}
	return errors.Join(use(fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), socketName)), dir.Close())
}

func dialSocket(ctx context.Context, state string) (conn net.Conn, err error) {
	err = atSocket(state, func(path string) (err error) {
		conn, err = (&net.Dialer{}).DialContext(ctx, "unix", path)
		return err
	})
	return conn, err
}

func listenSocket(state string) (listener *net.UnixListener, err error) {
	err = atSocket(state, func(path string) (err error) {
		// The caller holds the state's lock, so any socket there is a dead run's.
		if err := os.Remove(path); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		} else if listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"}); err != nil {
			return err
		}
		listener.SetUnlinkOnClose(false)
		return os.Chmod(path, 0o600)
	})
	return listener, err
}

// Close stops the engine, if this process runs it. What has finished is recorded first.
func (e *Engine) Close() error {
	if e.HTTP != nil {
		e.HTTP.CloseIdleConnections()
	}
	for _, stop := range slices.Backward(e.stops) {
		stop()
	}
	if e.Node != nil {
		e.Node.Halt()
	}
	// The disks are free before the state is, so whoever gets that next finds them so.
	if e.agent != nil {
		e.agent.Close()
	}
	if e.Node != nil {
		return e.Node.Close()
	}
	return nil
}
