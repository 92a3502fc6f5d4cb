package orchestrator

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httputil"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/planning"
)

var errNoLeader = connect.NewError(connect.CodeUnavailable, errors.New("the cluster has no leader"))

// whyNoLeader spares the user of an embedded run all talk of a cluster.
func (n *Node) whyNoLeader() *connect.Error {
	if !n.consensus.Alone() {
		return errNoLeader
	}
	return connect.NewError(connect.CodeUnavailable, cmp.Or(n.StateFault(), errors.New("the run is starting or stopping")))
}

// Handler serves the API and raft. It lets each caller do what its role allows.
func (n *Node) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle(droverv1.NewControlServiceHandler(control{n}, link.Uncompressed, strictCodecs))
	mux.Handle(droverv1.NewCredentialServiceHandler(control{n}, link.Uncompressed, strictCodecs))
	mux.Handle(droverv1.NewReportServiceHandler(control{n}, link.Uncompressed))
	mux.Handle(droverv1.NewProgressServiceHandler(control{n}, link.Uncompressed))
	mux.Handle(linkv1.NewRegistryServiceHandler(n.Registry(), link.Uncompressed))
	mux.Handle(linkv1.NewMemberServiceHandler(member{n}, link.Uncompressed))
	mux.Handle(planning.Handler())
	mux.HandleFunc(link.PageRoute, n.serveStatus)
	if streams := n.consensus.Streams(); streams != nil {
		mux.Handle(link.RaftRoute, streams)
	}

	return link.Guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if link.Rules[r.URL.Path].Leader && !n.Leading() {
			n.handOn(w, r)
			return
		}
		n.followed.serve(w, r, mux)
	}))
}

// Control is the API for callers in the same process. Only the leader answers.
func (n *Node) Control() droverv1.ControlServiceHandler { return control{n} }

// Registry takes the heartbeats of agents in the same process. Only the leader answers.
func (n *Node) Registry() linkv1.RegistryServiceHandler { return control{n} }

// handOn proxies a request to the leader, for as long as that stays the leader.
func (n *Node) handOn(w http.ResponseWriter, r *http.Request) {
	id, address := n.consensus.Leader()
	if address == "" || id == n.config.ID || link.HandedOn(r) || n.toPeers == nil {
		link.Refuse(w, r, connect.CodeUnavailable, "%s", n.whyNoLeader().Message())
		return
	}

	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	go func() {
		n.awaitOtherLeader(ctx, address)
		cancel()
	}()

	proxy := httputil.ReverseProxy{
		Transport:     n.toPeers,
		FlushInterval: -1,
		ErrorLog:      slog.NewLogLogger(n.config.Log.Handler(), slog.LevelDebug),
		Rewrite: func(p *httputil.ProxyRequest) {
			p.Out.URL.Scheme = "https"
			p.Out.URL.Host = address
			p.Out.Host = address
			link.HandOn(p.Out)
		},
		ErrorHandler: func(w http.ResponseWriter, r *http.Request, err error) {
			code := connect.CodeUnavailable
			if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
				code = connect.CodeResourceExhausted
			}
			link.Refuse(w, r, code, "hand the request to the leader %s: %v", id, err)
		},
	}
	proxy.ServeHTTP(w, r.WithContext(ctx))
}

func (n *Node) awaitOtherLeader(ctx context.Context, address string) {
	for {
		changed := n.changes.Next()
		if _, now := n.consensus.Leader(); now != address {
			return
		}

		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}
