package cli

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/plan/mesh"
	"github.com/drover/drover/internal/plan/planning"
)

type channelsJSON struct {
	Conflicts   int64              `json:"conflicts"`
	LowerBound  int64              `json:"lower_bound"`
	Gap         float64            `json:"gap"`
	Algorithm   coloring.Algorithm `json:"algorithm"`
	ChannelOf   []int32            `json:"channel_of"`
	ChannelList []int              `json:"channel_list,omitempty"`
}

var channelFormats = []string{"summary", "csv", "json", "netjson", "svg"}

// channels is one run of the command of that name.
type channels struct {
	*app
	count, radios                  int
	nodes, list, algorithm, format string
	linkTypes                      []string
	seed                           uint64
	timeLimit                      time.Duration
}

func (a *app) channelsCommand() *cobra.Command {
	ch := &channels{app: a}
	c := &cobra.Command{
		Use: "channels LINKS", Short: "Give a wireless mesh's links channels, with the fewest conflicts", Args: cobra.ExactArgs(1),
		Long: `LINKS is a table with the columns from and to, a NetJSON NetworkGraph, or the
meshviewer.json of a Freifunk community. Of a meshviewer map, only the wireless
links get channels; --link-type chooses the links in any file that has types.

A node uses at most as many channels as it has radios. These come from --nodes, else from
its NetJSON properties.radios, else from --radios. With --server, a server does the work.

  auto              takes any radios, and is the only one to use spare channels
  greedy, balanced  need the same radios at every node
  extended, sdp     also take nodes with one radio
  random            draws for each link, or each cluster that one-radio nodes tie together`,
		Example: `  droverctl channels links.csv --radios 2 --channels 3
  droverctl channels links.csv --nodes nodes.csv --channel-list 36,40,44 --format csv
  droverctl channels meshviewer.json --radios 2 --channels 3 --link-type wifi,other
  droverctl channels mesh.json --radios 2 --channel-list 1,6,11 --format svg > mesh.svg`,
		RunE: func(c *cobra.Command, args []string) error {
			list, err := ch.checkFlags(c.Flags().Changed)
			if err != nil {
				return err
			}
			return ch.run(c.Context(), args[0], list)
		},
	}
	f := c.Flags()
	f.IntVar(&ch.count, "channels", 0, "`number` of channels (default: the length of --channel-list)")
	f.StringVar(&ch.list, "channel-list", "", "real channel `numbers` to write, such as 36,40,44")
	f.IntVar(&ch.radios, "radios", 0, "`number` of radios at a node")
	f.StringVar(&ch.nodes, "nodes", "", "table `file` with the columns node and radios")
	f.StringSliceVar(&ch.linkTypes, "link-type", nil, "`types` of the links that get channels, such as wifi,other; also wireless, untyped or all")
	f.StringVar(&ch.algorithm, "algorithm", "auto", "`name`: auto, greedy, random, balanced, extended or sdp")
	f.Uint64Var(&ch.seed, "seed", 0, "`number` that fixes the draws of random and sdp")
	f.DurationVar(&ch.timeLimit, "time-limit", 0, "make auto and sdp settle for the best they have by then, such as 10s")
	f.StringVar(&ch.format, "format", "summary", "output `format`: summary, csv, json, netjson or svg")
	choices(c, "algorithm", "auto", "greedy", "random", "balanced", "extended", "sdp")
	choices(c, "link-type", "wireless", "wifi", "other", "vpn", "untyped", "all")
	choices(c, "format", channelFormats...)
	for _, number := range []string{"channels", "channel-list", "radios", "seed", "time-limit"} {
		choices(c, number)
	}
	return c
}

func (ch *channels) checkFlags(given func(flag string) bool) (list []int, err error) {
	if err := ch.checkFormat(ch.format, channelFormats); err != nil {
		return nil, err
	} else if given("channel-list") {
		if list, err = mesh.ParseChannelList(ch.list); err != nil {
			return nil, badf("--channel-list: %w", err)
		} else if !given("channels") {
			ch.count = len(list)
		}
	}
	switch {
	case list == nil && !given("channels"):
		return nil, badf("say which channels there are: give --channels N or --channel-list")
	case ch.count < 1:
		return nil, badf("--channels %d: there must be at least 1", ch.count)
	case list != nil && len(list) != ch.count:
		return nil, badf("--channels is %d, but --channel-list has %d", ch.count, len(list))
	case given("radios") && ch.radios < 1:
		return nil, badf("--radios %d: a node needs at least 1", ch.radios)
	case ch.timeLimit < 0:
		return nil, badf("--time-limit cannot be negative")
	}
	return list, nil
}

func (ch *channels) run(ctx context.Context, path string, list []int) error {
	network, err := mesh.Read(mesh.Input{Links: ch.source(path), Nodes: ch.source(ch.nodes), Radios: ch.radios, LinkTypes: ch.linkTypes})
	if err != nil {
		return settings.BadInput(err)
	}
	a, err := solve(ctx, ch.app, 0, func(s planning.Solver) (*coloring.Assignment, error) {
		return s.AssignChannels(ctx, planning.Graph{Names: network.Nodes, Limits: network.Radios, Edges: network.Links}, ch.count,
			coloring.ChannelOptions{Algorithm: coloring.Algorithm(ch.algorithm), Seed: ch.seed, TimeLimit: ch.timeLimit})
	})
	if e, ok := errors.AsType[*planning.EntryError](err); ok && e.Index < len(network.Nodes) {
		return network.AtNode(e.Index, errors.New(e.Reason))
	} else if err != nil {
		return err
	}
	report, err := mesh.NewReport(network, a, list)
	switch {
	case err != nil:
		return err
	case ch.json:
		answer(ch.app, channelsJSON{a.Conflicts, a.LowerBound, a.Gap(), a.Algorithm, network.InInputOrder(a.ChannelOf), list})
		return nil
	case ch.format == "csv":
		return report.WriteCSV(ch.out.W)
	case ch.format == "netjson":
		return report.WriteNetJSON(ch.out.W)
	case ch.format == "svg":
		return report.WriteSVG(ch.out.W)
	}
	return report.WriteSummary(ch.out.W)
}
