package pki

import (
	"crypto/x509"
	"fmt"
	"net"
	"sync"
)

// revocations are the credentials that a process shuts out, and the connections that the next may close.
type revocations struct {
	mu sync.Mutex
	// until holds, by name, the Unix time up to which certificates are revoked.
	until map[string]int64
	open  map[*trackedConn]*x509.Certificate
}

type trackedConn struct {
	net.Conn
	owner *revocations
}

func (c *trackedConn) Close() error {
	c.owner.mu.Lock()
	delete(c.owner.open, c)
	c.owner.mu.Unlock()

	return c.Conn.Close()
}

// Track returns a connection that a revocation can close, once [Credential.Admit] has named its peer.
func (c *Credential) Track(conn net.Conn) net.Conn {
	r := &c.revocations
	r.mu.Lock()
	defer r.mu.Unlock()

	if r.open == nil {
		r.open = map[*trackedConn]*x509.Certificate{}
	}
	tracked := &trackedConn{Conn: conn, owner: r}
	r.open[tracked] = nil
	return tracked
}

// Admit fails if the peer of a connection has been revoked.
func (c *Credential) Admit(conn net.Conn, peer *x509.Certificate) error {
	r := &c.revocations
	r.mu.Lock()
	defer r.mu.Unlock()

	if r.covers(peer) {
		return fmt.Errorf("the credential %q has been revoked", peer.Subject.CommonName)
	}

	tracked, _ := conn.(*trackedConn)
	if _, isOpen := r.open[tracked]; isOpen {
		r.open[tracked] = peer
	}
	return nil
}

// SetRevoked takes, by name, the Unix time up to which certificates are revoked. It closes their connections.
func (c *Credential) SetRevoked(until map[string]int64) {
	r := &c.revocations
	r.mu.Lock()
	defer r.mu.Unlock()

	r.until = until
	for conn, peer := range r.open {
		if peer != nil && r.covers(peer) {
			_ = conn.Conn.Close() // its owner sees that, and closes it in turn
		}
	}
}

func (r *revocations) covers(certificate *x509.Certificate) bool {
	until, listed := r.until[certificate.Subject.CommonName]
	return listed && certificate.NotBefore.Add(backdating).Unix() <= until
}

// ValidName reports whether a credential can have this name.
func ValidName(name string) bool { return validName().MatchString(name) && name != authorityName }
