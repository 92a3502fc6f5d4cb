package link

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
)

// pings find a frozen or cut-off peer within seconds, however long its call may rightly take.
var pings = http.HTTP2Config{SendPingTimeout: 2 * time.Second, PingTimeout: 3 * time.Second, MaxConcurrentStreams: 4096}

// Serve answers on listener until stop is called. With a credential it speaks
// mutual TLS; without one, plain HTTP.
func Serve(listener net.Listener, credential *pki.Credential, handler http.Handler, log *slog.Logger) (stop func()) {
	// A client that is busy or suspended for a while keeps its calls.
	patient := pings
	patient.PingTimeout = 30 * time.Second
	server := &http.Server{
		Handler: handler, HTTP2: &patient, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute, MaxHeaderBytes: 16 << 10,
	}
	var served sync.WaitGroup
	served.Go(func() {
		var err error
		if credential == nil {
			err = server.Serve(listener)
		} else {
			server.TLSConfig = credential.ServerConfig()
			err = server.ServeTLS(trackingListener{listener, credential}, "", "")
		}
		if !errors.Is(err, http.ErrServerClosed) {
			log.Error("stopped listening", "address", listener.Addr().String(), "error", err)
		}
	})
	return func() {
		// Answers that are on their way get a moment to arrive.
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		_ = errors.Join(server.Shutdown(ctx), server.Close()) // running out of time is expected
		served.Wait()
	}
}

// AgentHandler serves an agent's routes.
func AgentHandler(agent Agent, peer PeerHandler) http.Handler {
	mux := http.NewServeMux()
	mux.Handle(linkv1.NewAgentServiceHandler(agentHandler{agent}, Uncompressed))
	mux.Handle(linkv1.NewPeerServiceHandler(peer, Uncompressed))
	mux.Handle(linkv1.NewSafetyServiceHandler(agent, Uncompressed))
	mux.Handle(linkv1.NewWitnessServiceHandler(peer, Uncompressed))
	mux.HandleFunc("POST "+ReadRoute, func(w http.ResponseWriter, r *http.Request) { serveRead(peer, w, r) })
	return Guard(mux)
}

type agentHandler struct{ Agent }

func (h agentHandler) Scan(ctx context.Context, request *linkv1.ScanRequest, stream *connect.ServerStream[linkv1.ScanResponse]) error {
	return h.Agent.Scan(ctx, request, stream.Send)
}

// codeHeader carries the code of a refused Read.
const codeHeader = "Drover-Code"

// stallTime is how long a receiver may leave one write unread.
const stallTime = 5 * time.Minute

func serveRead(peer PeerHandler, w http.ResponseWriter, r *http.Request) {
	request, stream := &linkv1.ReadRequest{}, &responseStream{w: w, control: http.NewResponseController(w)}
	body, err := io.ReadAll(r.Body)
	if err == nil {
		err = proto.Unmarshal(body, request)
	}
	if err != nil {
		err = connect.NewError(connect.CodeInvalidArgument, err)
	} else {
		err = peer.Read(r.Context(), request, stream)
	}
	if err != nil && stream.began {
		panic(http.ErrAbortHandler) // so that the receiver cannot take the stream for complete
	} else if err != nil {
		w.Header().Set(codeHeader, connect.CodeOf(err).String())
		http.Error(w, Message(err), http.StatusConflict)
	}
}

type responseStream struct {
	w       http.ResponseWriter
	control *http.ResponseController
	began   bool

	mu          sync.Mutex
	interrupted bool
}

func (s *responseStream) Write(p []byte) (int, error) {
	s.began = true
	s.mu.Lock()
	if !s.interrupted {
		_ = s.control.SetWriteDeadline(time.Now().Add(stallTime)) // the write reports a dead connection
	}
	s.mu.Unlock()
	n, err := s.w.Write(p)
	if err == nil {
		err = s.control.Flush()
	}
	return n, err
}

// Interrupt implements [Interrupter].
func (s *responseStream) Interrupt() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.interrupted = true
	_ = s.control.SetWriteDeadline(time.Unix(1, 0)) // fails only if the connection is closed already
}

// Interrupter is a stream whose blocked Write can be made to fail.
type Interrupter interface{ Interrupt() }

// Message is an error's text without its RPC code.
func Message(err error) string {
	if coded, ok := errors.AsType[*connect.Error](err); ok && coded.Message() != "" {
		return coded.Message()
	}
	return err.Error()
}
