// Package api is the Go client of a Drover cluster. The messages, generated
// from the schema in api/proto, are in package droverv1.
package api

import (
	"errors"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
)

// Patience is how long a call tries an unreachable or leaderless cluster.
const Patience = 15 * time.Second

// Config says how to reach a cluster.
type Config struct {
	// Servers are host:port addresses. Any one that is up will do.
	Servers []string
	// Certs is a folder that `droverctl certs` wrote.
	Certs string
	// Credential names the certificate to use: by default "operator" if Certs has it, else "viewer".
	Credential string
}

// Client calls a cluster over mutual TLS. It is safe for concurrent use.
type Client struct {
	droverv1.ControlServiceClient
	droverv1.PlanningServiceClient
	droverv1.ReportServiceClient
	droverv1.CredentialServiceClient
	cluster *link.Cluster
}

// NewClient loads the credential. It connects at the first call.
func NewClient(config Config) (*Client, error) {
	if len(config.Servers) == 0 {
		return nil, errors.New("no server address was given")
	}
	credential, err := pki.LoadPerson(config.Certs, config.Credential)
	if err != nil {
		return nil, err
	}
	cluster := link.NewCluster(credential, config.Servers, Patience)
	return &Client{
		ControlServiceClient:    droverv1.NewControlServiceClient(cluster, link.ClusterURL, link.Plain),
		ReportServiceClient:     droverv1.NewReportServiceClient(cluster, link.ClusterURL, link.Plain),
		PlanningServiceClient:   droverv1.NewPlanningServiceClient(cluster, link.ClusterURL, link.Plain),
		CredentialServiceClient: droverv1.NewCredentialServiceClient(cluster, link.ClusterURL, link.Plain),
		cluster:                 cluster,
	}, nil
}

// Close drops the client's idle connections.
func (c *Client) Close() { c.cluster.Close() }
