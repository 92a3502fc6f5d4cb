package cli

import (
	"cmp"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/pki"
)

type certsFlags struct {
	dir, role, name string
	hosts           []string
	days            uint16
	renew           bool
}

func (a *app) certsCommand() *cobra.Command {
	var f certsFlags
	c := &cobra.Command{
		Use: "certs", Short: "Make a CA and credentials for a cluster", Args: cobra.NoArgs,
		Long: `Write ca.crt and ca.key, and ROLE.crt with ROLE.key for server, agent, operator and
viewer. With --role and --name, issue one more credential from the CA that is there.
Nothing is overwritten without --renew, and the CA never is. Running processes
take up renewed files without a restart. Only this command needs ca.key.`,
		Example: `  droverctl certs --dir ./certs --hosts one,two,three,10.0.0.1
  droverctl certs --dir ./certs --role agent --name shelf2
  droverctl certs --dir ./certs --renew`,
		RunE: func(c *cobra.Command, _ []string) error {
			requests, err := f.requests(c.Flags().Changed("hosts"))
			if err != nil {
				return settings.BadInput(err)
			}
			written := []string{}
			if made, err := pki.EnsureAuthority(f.dir); err != nil {
				return err
			} else if made {
				written = append(written, "ca")
			}
			for _, request := range requests {
				if err := pki.Issue(f.dir, request); err != nil {
					return err
				}
				written = append(written, request.Name)
			}
			return result(a, struct {
				Dir     string   `json:"dir"`
				Written []string `json:"written"`
			}{f.dir, written}, func(p *show.Printer) {
				for _, name := range written {
					p.Linef("Wrote %s and %s.key", show.Name(filepath.Join(f.dir, name+".crt")), name)
				}
			})
		},
	}
	c.Flags().StringVar(&f.dir, "dir", "", "`folder` of the CA and credentials (required)")
	c.Flags().StringSliceVar(&f.hosts, "hosts", []string{"localhost", "127.0.0.1", "::1"}, "the `names` and IP addresses that servers are reached by")
	c.Flags().StringVar(&f.role, "role", "", "issue only one credential, of this `role`")
	c.Flags().StringVar(&f.name, "name", "", "that credential's `name`, which is recorded with what it does (default: its role)")
	c.Flags().Uint16Var(&f.days, "days", uint16(pki.DefaultLife/(24*time.Hour)), "how long credentials are valid")
	c.Flags().BoolVar(&f.renew, "renew", false, "replace credentials that exist, keeping their roles and hosts")
	choices(c, "role", "server", "agent", "operator", "viewer")
	c.AddCommand(a.revokeCommand())
	return c
}

// requests returns the credentials to write, or fails before anything is.
func (f *certsFlags) requests(newHosts bool) (requests []pki.Request, err error) {
	one := f.role != "" || f.name != ""
	wanted := []pki.Identity{{Role: pki.Role(f.role), Name: cmp.Or(f.name, f.role)}}
	switch {
	case f.dir == "":
		return nil, badf("--dir is required")
	case (one || f.renew) && !pki.Exists(f.dir, "ca"):
		return nil, badf("%s has no CA yet; run certs without --role, --name and --renew first", f.dir)
	case !one:
		wanted = nil
		for _, role := range pki.Roles {
			wanted = append(wanted, pki.Identity{Role: role, Name: string(role)})
		}
	}
	for _, id := range wanted {
		request := pki.Request{Identity: id, Hosts: f.hosts, Life: time.Duration(f.days) * 24 * time.Hour}
		if exists := pki.Exists(f.dir, id.Name); exists && !f.renew {
			continue
		} else if exists {
			old, err := pki.Describe(f.dir, id.Name)
			if err != nil {
				return nil, err
			} else if request.Role = cmp.Or(request.Role, old.Role); !newHosts {
				request.Hosts = old.Hosts
			}
		}
		if err := request.Check(); err != nil {
			return nil, err
		}
		requests = append(requests, request)
	}
	if len(requests) == 0 {
		return nil, badf("%s has these credentials already; --renew replaces them", f.dir)
	}
	return requests, nil
}
