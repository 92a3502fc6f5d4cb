package orchestrator

import (
	"context"
	"log/slog"
	"time"

	"github.com/hashicorp/raft"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
)

// Defaults for [Config].
const (
	DefaultGrace    = time.Minute
	DefaultPatience = 24 * time.Hour
)

// Mode says how much a leader does. An embedded run passes through all three.
type Mode int32

// The modes.
const (
	Moving   Mode = iota
	Starting      // gives no orders, as its agent has yet to report
	Held          // carries out a pause or cancellation, but starts no move
)

// Config is what a server needs.
type Config struct {
	ID string
	// Peers are the addresses of a new cluster's servers by ID, this one's too. A
	// server with no state and no Peers waits to be added to a cluster.
	Peers map[string]string
	// Address is where other servers reach this one.
	Address string
	DataDir string
	// Credential is nil for an embedded node, which is alone, opens no port,
	// and knows only the disks that its own agent reports.
	Credential *pki.Credential
	// Agent returns the client for an agent.
	Agent func(link.Endpoint) link.Agent

	// Mode holds until [Node.SetMode].
	Mode Mode
	// Grace is how long an offline disk is waited for before the rest is replanned
	// without it, and Patience how long before what needs it is given up.
	Grace, Patience time.Duration
	// Announcers are told each new placement, in order. The delete waits for them, and then for DeleteGrace.
	Announcers  []Announcer
	DeleteGrace time.Duration
	// Notify, if set, is told of each migration that has ended, or has needed a person for
	// NotifyAfter, which is Grace if 0. An error is logged. A change of leader may repeat a call.
	Notify      func(context.Context, *droverv1.Migration) error
	NotifyAfter time.Duration

	Log *slog.Logger
	// Metrics may be nil.
	Metrics prometheus.Registerer
	// Raft, if set, replaces the files in DataDir and the TLS transport.
	Raft *RaftParts
}

// RaftParts are the stores and network of a raft node.
type RaftParts struct {
	Logs      raft.LogStore
	Stable    raft.StableStore
	Snapshots raft.SnapshotStore
	Transport raft.Transport
}
