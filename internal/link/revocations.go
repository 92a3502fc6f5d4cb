package link

import (
	"net"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
)

// Enforce has a process shut out the revoked credentials, and no others.
func Enforce(credential *pki.Credential, revocations []*linkv1.Revocation) {
	until := map[string]int64{}
	for _, r := range revocations {
		until[r.Name] = max(until[r.Name], r.IssuedUntil)
	}
	credential.SetRevoked(until)
}

// trackingListener lets a revocation close the connections that it accepts.
type trackingListener struct {
	net.Listener
	credential *pki.Credential
}

func (l trackingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.credential.Track(conn), nil
}
