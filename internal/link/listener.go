package link

import (
	"context"
	"errors"
	"net"
	"sync"
)

// Listener accepts connections that are handed to it, and opens no port.
type Listener struct {
	address address
	conns   chan net.Conn
	closed  chan struct{}
	once    sync.Once
}

type address string

func (address) Network() string  { return "tcp" }
func (a address) String() string { return string(a) }

// NewListener returns a listener that gives name as its address.
func NewListener(name string) *Listener {
	return &Listener{address: address(name), conns: make(chan net.Conn), closed: make(chan struct{})}
}

// Offer blocks until conn is accepted or the listener is closed.
func (l *Listener) Offer(conn net.Conn) error {
	select {
	case l.conns <- conn:
		return nil
	case <-l.closed:
		return net.ErrClosed
	}
}

// Dial connects to the listener in memory. It fits http.Transport.DialContext.
func (l *Listener) Dial(context.Context, string, string) (net.Conn, error) {
	near, far := net.Pipe()
	if err := l.Offer(far); err != nil {
		return nil, errors.Join(err, near.Close(), far.Close())
	}
	return near, nil
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close implements net.Listener.
func (l *Listener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

// Addr implements net.Listener.
func (l *Listener) Addr() net.Addr { return l.address }
