package pki

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"time"
)

const (
	authorityName = "ca"
	authorityLife = 20 * 365 * 24 * time.Hour
	// backdating allows for clocks that differ.
	backdating = time.Hour
	// DefaultLife is how long a credential is valid unless asked otherwise.
	DefaultLife = 2 * 365 * 24 * time.Hour
)

var (
	// Compiled on demand, as they would add 2 ms to the start of every command.
	validName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$`) })
	validHost = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(\*\.)?[A-Za-z0-9_]([A-Za-z0-9._-]{0,252})$`) })
)

// Request describes a credential to issue.
type Request struct {
	Identity
	// Hosts are the names and addresses that clients reach a server by.
	Hosts []string
	Life  time.Duration
}

// Check reports what is wrong with the request.
func (r *Request) Check() error {
	switch {
	case !slices.Contains(Roles, r.Role):
		return fmt.Errorf("unknown role %q: want one of %q", r.Role, Roles)
	case !ValidName(r.Name):
		return fmt.Errorf("%q cannot name a credential: use up to 64 letters, digits and . _ @ -, and not %q", r.Name, authorityName)
	case r.Life <= 0:
		return errors.New("a credential's life must be above zero")
	}
	for _, host := range r.Hosts {
		if net.ParseIP(host) == nil && !validHost().MatchString(host) {
			return fmt.Errorf("%q is neither a host name nor an IP address", host)
		}
	}
	return nil
}

// Exists reports whether dir holds a credential of this name.
func Exists(dir, name string) bool {
	_, err := os.Stat(filepath.Join(dir, name+".crt"))
	return err == nil
}

// EnsureAuthority makes a CA in dir unless there is one, and reports whether it did.
func EnsureAuthority(dir string) (made bool, err error) {
	if _, err := os.Stat(filepath.Join(dir, authorityName+".crt")); !errors.Is(err, fs.ErrNotExist) {
		return false, err
	} else if err := os.MkdirAll(dir, 0o755); err != nil {
		return false, err
	}
	return true, write(dir, authorityName, authorityLife, nil, &x509.Certificate{
		Subject: pkix.Name{CommonName: "Drover CA"}, KeyUsage: x509.KeyUsageCertSign,
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true,
	})
}

// Issue writes NAME.crt and NAME.key, signed by the CA in dir. It replaces a credential of that name.
func Issue(dir string, request Request) error {
	if err := request.Check(); err != nil {
		return err
	}
	authority, err := loadPair(dir, authorityName)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: request.Name, OrganizationalUnit: []string{string(request.Role)}},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if request.Role == Server || request.Role == Agent {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
		for _, host := range request.Hosts {
			if ip := net.ParseIP(host); ip != nil {
				template.IPAddresses = append(template.IPAddresses, ip)
			} else {
				template.DNSNames = append(template.DNSNames, host)
			}
		}
	}
	return write(dir, request.Name, request.Life, authority, template)
}

// Describe returns the request that would renew a credential.
func Describe(dir, name string) (Request, error) {
	pair, err := loadPair(dir, name)
	if err != nil {
		return Request{}, err
	}
	request := Request{Identity: IdentityOf(pair.Leaf), Hosts: pair.Leaf.DNSNames, Life: DefaultLife}
	for _, ip := range pair.Leaf.IPAddresses {
		request.Hosts = append(request.Hosts, ip.String())
	}
	return request, nil
}

// write signs template with authority, or with its own new key if that is nil.
func write(dir, name string, life time.Duration, authority *tls.Certificate, template *x509.Certificate) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-backdating), time.Now().Add(life)
	if authority == nil {
		authority = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, authority.Leaf, &key.PublicKey, authority.PrivateKey)
	if err != nil {
		return err
	}
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	} else if err := replace(filepath.Join(dir, name+".key"), "PRIVATE KEY", keyBytes, 0o600); err != nil {
		return err
	}
	return replace(filepath.Join(dir, name+".crt"), "CERTIFICATE", certificate, 0o644)
}

// replace never shows a running process half a file.
func replace(path, kind string, der []byte, mode fs.FileMode) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".new-*")
	if err != nil {
		return err
	}
	err = errors.Join(pem.Encode(file, &pem.Block{Type: kind, Bytes: der}), file.Chmod(mode), file.Sync(), file.Close())
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return nil
}
