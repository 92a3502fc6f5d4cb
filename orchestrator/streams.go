package orchestrator

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/hashicorp/raft"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
)

// upgraded is the whole answer to a request for a raft connection.
const upgraded = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: raft\r\n\r\n"

// streamLayer carries raft on the API's port, in connections that begin as HTTP and so pass its guard.
type streamLayer struct {
	*link.Listener
	credential *pki.Credential
}

func newStreamLayer(credential *pki.Credential, address string) *streamLayer {
	return &streamLayer{Listener: link.NewListener(address), credential: credential}
}

func (s *streamLayer) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	conn, err := link.Dial(ctx, s.credential, pki.Identity{Role: pki.Server}, string(address), "http/1.1")
	if err != nil {
		return nil, err
	}
	answer := make([]byte, len(upgraded))
	err = conn.SetDeadline(time.Now().Add(timeout))
	if err == nil {
		_, err = io.WriteString(conn, "GET "+link.RaftRoute+" HTTP/1.1\r\nHost: drover\r\nConnection: Upgrade\r\nUpgrade: raft\r\n\r\n")
	}
	if err == nil {
		_, err = io.ReadFull(conn, answer)
	}
	if err == nil && string(answer) != upgraded {
		err = fmt.Errorf("%s refuses raft: %q", address, answer)
	}
	if err = errors.Join(err, conn.SetDeadline(time.Time{})); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

func (s *streamLayer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Upgrade") != "raft" {
		http.Error(w, "this route takes only raft connections", http.StatusUpgradeRequired)
		return
	}
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, "raft needs HTTP/1.1", http.StatusHTTPVersionNotSupported)
		return
	}
	if _, err := io.WriteString(conn, upgraded); err != nil || s.Offer(conn) != nil {
		_ = conn.Close() // the peer dials again
	}
}
