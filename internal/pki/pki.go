// Package pki issues and loads the certificates of mutual TLS. A certificate's
// organisational unit is its role, and its common name is the credential's name.
package pki

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// Role says what a credential may do.
type Role string

// The roles.
const (
	Server   Role = "server"
	Agent    Role = "agent"
	Operator Role = "operator"
	Viewer   Role = "viewer"
)

// Roles lists every role.
var Roles = []Role{Server, Agent, Operator, Viewer}

// Identity is who is at one end of a connection.
type Identity struct {
	Role Role
	Name string
}

// IdentityOf reads a verified certificate.
func IdentityOf(certificate *x509.Certificate) Identity {
	id := Identity{Name: certificate.Subject.CommonName}
	if units := certificate.Subject.OrganizationalUnit; len(units) == 1 {
		id.Role = Role(units[0])
	}
	return id
}

// Credential is a certificate with its key and CA. Renewed files take effect at the next handshake.
type Credential struct {
	dir, name   string
	revocations revocations

	mu     sync.Mutex
	stamp  string
	pair   *tls.Certificate
	issuer *x509.CertPool
}

// Load reads NAME.crt, NAME.key and ca.crt from dir.
func Load(dir, name string) (*Credential, error) {
	c := &Credential{dir: dir, name: name}
	if err := c.reload(); err != nil {
		return nil, err
	}
	return c, nil
}

// LoadRole is [Load] for a credential that must have this role. An empty name stands for the role's own.
func LoadRole(dir, name string, role Role) (*Credential, error) {
	if name == "" {
		name = string(role)
	}
	c, err := Load(dir, name)
	if err == nil && c.Identity().Role != role {
		return nil, fmt.Errorf("credential %s has the role %q, not %q", name, c.Identity().Role, role)
	}
	return c, err
}

func loadPair(dir, name string) (*tls.Certificate, error) {
	pair, err := tls.LoadX509KeyPair(filepath.Join(dir, name+".crt"), filepath.Join(dir, name+".key"))
	if err != nil {
		return nil, fmt.Errorf("load credential %s: %w", name, err)
	}
	return &pair, nil
}

func (c *Credential) reload() error {
	var stamp string
	for _, file := range []string{c.name + ".crt", c.name + ".key", authorityName + ".crt"} {
		info, err := os.Stat(filepath.Join(c.dir, file))
		if err != nil {
			return fmt.Errorf("load credential %s: %w", c.name, err)
		}
		stamp += fmt.Sprint(info.ModTime().UnixNano(), info.Size(), " ")
	}
	if stamp == c.stamp {
		return nil
	}
	pair, err := loadPair(c.dir, c.name)
	if err != nil {
		return err
	}
	path := filepath.Join(c.dir, authorityName+".crt")
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	issuer := x509.NewCertPool()
	if !issuer.AppendCertsFromPEM(text) {
		return fmt.Errorf("%s holds no certificate", path)
	}
	c.stamp, c.pair, c.issuer = stamp, pair, issuer
	return nil
}

func (c *Credential) current() (*tls.Certificate, *x509.CertPool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_ = c.reload() // halfway through a renewal, the old pair still serves
	return c.pair, c.issuer
}

// Identity is who the credential speaks for.
func (c *Credential) Identity() Identity {
	pair, _ := c.current()
	return IdentityOf(pair.Leaf)
}

// Expiry is when the certificate stops being valid.
func (c *Credential) Expiry() time.Time {
	pair, _ := c.current()
	return pair.Leaf.NotAfter
}

// ServerConfig accepts only clients with a certificate from the CA.
func (c *Credential) ServerConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		NextProtos: []string{"h2", "http/1.1"},
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			pair, issuer := c.current()
			return &tls.Config{
				MinVersion: tls.VersionTLS13, NextProtos: []string{"h2", "http/1.1"},
				Certificates: []tls.Certificate{*pair}, ClientCAs: issuer, ClientAuth: tls.RequireAndVerifyClientCert,
				SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true,
				VerifyConnection: func(state tls.ConnectionState) error { return c.Admit(hello.Conn, state.PeerCertificates[0]) },
			}, nil
		},
	}
}

// ClientConfig is for one connection to a peer with this role. A server must
// be certified for host. An agent is known by its credential's name instead,
// since its address is whatever it reported.
func (c *Credential) ClientConfig(peer Identity, host string) *tls.Config {
	pair, issuer := c.current()
	return &tls.Config{
		MinVersion:           tls.VersionTLS13,
		ServerName:           host,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair, nil },
		InsecureSkipVerify:   true, // VerifyConnection does the whole check
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 {
				return errors.New("the peer sent no certificate")
			}
			leaf, options := state.PeerCertificates[0], x509.VerifyOptions{Roots: issuer}
			if peer.Role == Server {
				options.DNSName = host
			}
			_, err := leaf.Verify(options)
			if got := IdentityOf(leaf); err == nil && (got.Role != peer.Role || (peer.Name != "" && got.Name != peer.Name)) {
				err = fmt.Errorf("the peer is %s %q, not the %s that was called", got.Role, got.Name, peer.Role)
			}
			if err != nil {
				return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: err}
			}
			return nil
		},
	}
}

// LoadPerson is [Load] where an empty name stands for the operator, or for the viewer if dir has only that.
func LoadPerson(dir, name string) (*Credential, error) {
	if name == "" && !Exists(dir, string(Operator)) && Exists(dir, string(Viewer)) {
		name = string(Viewer)
	} else if name == "" {
		name = string(Operator)
	}
	return Load(dir, name)
}
