package consensus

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

	if err := upgrade(conn, address, timeout); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// upgrade asks the server at the other end to speak raft.
func upgrade(conn net.Conn, address raft.ServerAddress, timeout time.Duration) error {
	const request = "GET " + link.RaftRoute + " HTTP/1.1\r\nHost: drover\r\nConnection: Upgrade\r\nUpgrade: raft\r\n\r\n"

	if err := conn.SetDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	if _, err := io.WriteString(conn, request); err != nil {
		return err
	}

	answer := make([]byte, len(upgraded))
	if _, err := io.ReadFull(conn, answer); err != nil {
		return err
	}
	if string(answer) != upgraded {
		return fmt.Errorf("%s refuses raft: %q", address, answer)
	}
	return conn.SetDeadline(time.Time{})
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

	_, err = io.WriteString(conn, upgraded)
	if err == nil {
		err = s.Offer(conn)
	}
	if err != nil {
		_ = conn.Close() // the peer dials again
	}
}
