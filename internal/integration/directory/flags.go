package directory

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"
)

// DeleteGrace is the default of --delete-grace with etcd: time for its watchers to hear of a move.
const DeleteGrace = 5 * time.Second

// Flags say how to reach etcd.
type Flags struct {
	// Set holds these flags alone.
	Set *pflag.FlagSet

	endpoints      []string
	prefix         string
	ca, cert, key  string
	user, password string
}

// Add defines the flags. Use says what this command does with etcd.
func (f *Flags) Add(flags *pflag.FlagSet, use string) {
	f.Set = pflag.NewFlagSet("", pflag.ContinueOnError)
	f.Set.StringSliceVar(&f.endpoints, "etcd", nil, "etcd's `endpoints`, "+use)
	f.Set.StringVar(&f.prefix, "etcd-prefix", "/drover/", "the `start` of every key in etcd")
	f.Set.StringVar(&f.ca, "etcd-ca", "", "`file` of the CA that signed etcd's certificate")
	f.Set.StringVar(&f.cert, "etcd-cert", "", "`file` of a client certificate for etcd")
	f.Set.StringVar(&f.key, "etcd-key", "", "`file` of that certificate's key")
	f.Set.StringVar(&f.user, "etcd-user", "", "user `name` in etcd")
	f.Set.StringVar(&f.password, "etcd-password", "", "that user's `password`; other users can read a command line, so prefer DROVER_ETCD_PASSWORD")
	flags.AddFlagSet(f.Set)
}

// Given reports whether etcd is to be used.
func (f *Flags) Given() bool { return len(f.endpoints) > 0 }

// Open checks the flags, and returns nil if they name no etcd. It does not connect, so etcd may be down.
func (f *Flags) Open() (*Etcd, error) {
	switch {
	case !f.Given():
		return nil, nil
	case (f.cert == "") != (f.key == ""):
		return nil, errors.New("--etcd-cert and --etcd-key go together")
	case (f.user == "") != (f.password == ""):
		return nil, errors.New("--etcd-user and --etcd-password go together")
	case strings.Trim(f.prefix, "/") == "":
		// A sync deletes under the prefix, where others' keys must not be.
		return nil, errors.New("--etcd-prefix needs a name, as in /drover/")
	}
	addresses, secure, err := parseEndpoints(f.endpoints, f.ca != "" || f.cert != "")
	if err != nil {
		return nil, err
	}
	var config *tls.Config
	if secure {
		if config, err = f.loadTLS(); err != nil {
			return nil, err
		}
	}
	return newEtcd(addresses, strings.TrimSuffix(f.prefix, "/")+"/", config, f.user, f.password), nil
}

// parseEndpoints refuses a mix of TLS and plain text, as the client would treat all like the first.
func parseEndpoints(endpoints []string, haveFiles bool) (addresses []string, secure bool, err error) {
	secure, plain := haveFiles, false
	for _, endpoint := range endpoints {
		address, isHTTPS := strings.CutPrefix(strings.TrimSuffix(strings.TrimSpace(endpoint), "/"), "https://")
		address, isHTTP := strings.CutPrefix(address, "http://")
		if host, port, err := net.SplitHostPort(address); err != nil || host == "" || port == "" || strings.ContainsAny(address, "/@") {
			return nil, false, fmt.Errorf("--etcd %q: want HOST:PORT, with http:// or https:// if you like", endpoint)
		}
		addresses, secure, plain = append(addresses, address), secure || isHTTPS, plain || isHTTP
	}
	if secure && plain {
		return nil, false, errors.New("--etcd: http:// does not go with https://, --etcd-ca or --etcd-cert")
	}
	return addresses, secure, nil
}

func (f *Flags) loadTLS() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.ca != "" {
		text, err := os.ReadFile(f.ca)
		if err != nil {
			return nil, fmt.Errorf("--etcd-ca: %w", err)
		} else if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("--etcd-ca: %s holds no certificate", f.ca)
		}
	}
	if f.cert == "" {
		return config, nil
	}
	// Read for each connection, so that a renewed certificate needs no restart.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		pair, err := tls.LoadX509KeyPair(f.cert, f.key)
		if err != nil {
			return nil, fmt.Errorf("--etcd-cert and --etcd-key: %w", err)
		}
		return &pair, nil
	}
	_, err := config.GetClientCertificate(nil)
	return config, err
}
