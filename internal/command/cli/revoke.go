package cli

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
)

type revokedJSON struct {
	Name    string   `json:"name"`
	Pending []string `json:"pending"`
}

func (a *app) revokeCommand() *cobra.Command {
	return &cobra.Command{
		Use: "revoke NAME", Short: "Shut a credential out of the cluster", Args: cobra.ExactArgs(1),
		Long: `Have every server and agent refuse all certificates of this name that have been issued
so far, and close their connections. One that is issued or renewed afterwards is accepted.`,
		Example: "  droverctl certs revoke oncall" + exampleCluster,
		RunE:    func(c *cobra.Command, args []string) error { return a.revoke(c.Context(), args[0]) },
	}
}

func (a *app) revoke(ctx context.Context, name string) error {
	if !a.remote() {
		return badf("only a cluster has credentials: give --server")
	}
	cluster, done, err := a.cluster()
	if err != nil {
		return err
	}
	defer done()

	client := droverv1.NewCredentialServiceClient(cluster, link.ClusterURL, link.Plain)
	response, err := client.Revoke(ctx, &droverv1.RevokeRequest{Name: name, Now: time.Now().Unix()})
	if connect.CodeOf(err) == connect.CodeUnimplemented {
		return errors.New("a server runs an older Drover, which cannot revoke; upgrade the servers")
	}
	if err != nil {
		return err
	}

	// Certificates are dated to the second, so one that is issued next must fall into another.
	_ = link.Sleep(ctx, time.Until(time.Now().Truncate(time.Second).Add(time.Second))) // it is revoked in any case

	if !pki.Exists(a.certs, name) {
		a.notes.Linef("warning: %s has no %s.crt, so check that the name is spelt rightly", show.Name(a.certs), name)
	}
	err = result(a, revokedJSON{Name: name, Pending: append([]string{}, response.Pending...)}, func(p *show.Printer) {
		p.Linef("Revoked %s.", name)
		for _, process := range response.Pending {
			p.Linef("Not yet confirmed by %s, which enforces it once it hears from the leader.", show.Text(process))
		}
	})
	if err == nil && len(response.Pending) > 0 {
		return errNotDone
	}
	return err
}
