package consensus

import (
	"bufio"
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/hashicorp/raft"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
)

// upgraded is the whole answer to a request for a raft connection.
const upgraded = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: raft\r\n\r\n"

// streamLayer carries raft on the API's port, in connections that begin as HTTP and so pass its guard.
type streamLayer struct {
	*link.Listener
	credential *pki.Credential
	identity   *identity
	// hasLog is for connections that arrive, which they do only once raft runs.
	hasLog func() bool
}

// incarnationHeader carries a server's incarnation, in a request and in a refusal. An older Drover sends none.
const incarnationHeader = "Drover-Incarnation"

func (s *streamLayer) ownIncarnation() string {
	data, _ := proto.Marshal(s.identity.get().Incarnation) // it was decoded or made here
	return base64.StdEncoding.EncodeToString(data)
}

func incarnationIn(header http.Header) (*linkv1.Incarnation, error) {
	data, err := base64.StdEncoding.DecodeString(header.Get(incarnationHeader))
	if err != nil {
		return nil, err
	}

	incarnation := &linkv1.Incarnation{}
	return incarnation, proto.Unmarshal(data, incarnation)
}

func (s *streamLayer) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	conn, err := link.Dial(ctx, s.credential, pki.Identity{Role: pki.Server}, string(address), "http/1.1")
	if err != nil {
		return nil, err
	}

	if err := s.upgrade(conn, address, timeout); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// upgrade asks the server at the other end to speak raft.
func (s *streamLayer) upgrade(conn net.Conn, address raft.ServerAddress, timeout time.Duration) error {
	request := "GET " + link.RaftRoute + " HTTP/1.1\r\nHost: drover\r\nConnection: Upgrade\r\nUpgrade: raft\r\n" +
		incarnationHeader + ": " + s.ownIncarnation() + "\r\n\r\n"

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
		return fmt.Errorf("%s refuses raft: %w", address, s.readRefusal(io.MultiReader(bytes.NewReader(answer), conn)))
	}
	return conn.SetDeadline(time.Time{})
}

// readRefusal is how a server that has been given up comes to know it.
func (s *streamLayer) readRefusal(answer io.Reader) error {
	response, err := http.ReadResponse(bufio.NewReader(answer), nil)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }() // only read

	other, err := incarnationIn(response.Header)
	if err != nil || response.StatusCode != http.StatusConflict {
		return errors.New(response.Status)
	}

	s.identity.meet(other, true)
	return errors.New("it belongs to another cluster, or was not recovered together with this server")
}

func (s *streamLayer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Upgrade") != "raft" {
		http.Error(w, "this route takes only raft connections", http.StatusUpgradeRequired)
		return
	}

	other, err := incarnationIn(r.Header)
	if err != nil || !s.identity.meet(other, s.hasLog()) {
		w.Header().Set(incarnationHeader, s.ownIncarnation())
		http.Error(w, "this server belongs to another cluster, or to another incarnation of it", http.StatusConflict)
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
