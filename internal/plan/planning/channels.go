package planning

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/mesh"
	"github.com/drover/drover/internal/plan/table"
)

func (service) AssignChannels(ctx context.Context, request *droverv1.AssignChannelsRequest) (*droverv1.AssignChannelsResponse, error) {
	if request.Radios < 0 || !(request.TimeLimitSeconds >= 0) {
		return nil, errors.New("radios and time_limit_seconds cannot be negative")
	}

	nodes := newNumbering("node")
	for i, row := range request.Nodes {
		if err := nodes.add(row.Node, "radios", row.Radios); err != nil {
			return nil, entryError(nodeList, i, err)
		}
	}

	switch {
	case request.Map != "" && len(request.Links) > 0:
		return nil, errors.New("give links or a map, not both")
	case request.Map != "":
		return assignToMap(ctx, request, nodes)
	case len(request.LinkTypes) > 0:
		return nil, errors.New("link_types chooses among the links of a map; those in links have no types")
	}
	return assignToLinks(ctx, request, nodes)
}

func assignToLinks(ctx context.Context, request *droverv1.AssignChannelsRequest, nodes *numbering) (*droverv1.AssignChannelsResponse, error) {
	// firstLink is, for each node that only the links name, the first of them.
	var firstLink []int
	for i, pair := range request.Links {
		for _, name := range [2]string{pair.From, pair.To} {
			if _, known := nodes.number[name]; known {
				continue
			}
			if request.Radios == 0 {
				return nil, entryError("links", i, fmt.Errorf("nothing says how many radios node %.*q has; give radios or list it in nodes", maxNameBytes, name))
			}
			if err := nodes.add(name, "radios", request.Radios); err != nil {
				return nil, entryError("links", i, err)
			}
			firstLink = append(firstLink, i)
		}

		if err := nodes.join(pair); err != nil {
			return nil, entryError("links", i, err)
		}
	}

	response, err := assign(ctx, request, nodes.Graph)
	if e, ok := errors.AsType[*EntryError](err); ok && e.Index >= len(request.Nodes) {
		return nil, &EntryError{"links", firstLink[e.Index-len(request.Nodes)], e.Reason}
	}
	if err != nil {
		return nil, err
	}

	response.Warnings = mesh.NearNames(nodes.Names)
	return response, nil
}

// maxLinkTypes bounds the work of choosing, as each link is tried against each.
const maxLinkTypes = 100

func assignToMap(ctx context.Context, request *droverv1.AssignChannelsRequest, given *numbering) (*droverv1.AssignChannelsResponse, error) {
	text := []byte(request.Map)
	if jsonEntries(text) > maxEntries {
		return nil, errManyEntries
	}
	if len(request.LinkTypes) > maxLinkTypes {
		return nil, fmt.Errorf("link_types has more than the limit of %d entries", maxLinkTypes)
	}

	var warnings []string
	source := table.Source{Path: "map", Warn: func(warning string) { warnings = append(warnings, link.Text(warning)) }}
	network, err := mesh.ReadMap(text, given.Names, given.Limits, mesh.Input{Links: source, Radios: int(request.Radios), LinkTypes: request.LinkTypes})
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(network.Nodes, func(name string) bool { return len(name) > maxNameBytes }) {
		return nil, errLongName
	}

	response, err := assign(ctx, request, Graph{Names: network.Nodes, Limits: network.Radios, Edges: network.Links})
	if e, ok := errors.AsType[*EntryError](err); ok && e.Index >= len(request.Nodes) {
		return nil, errors.New(e.Reason)
	}
	if err != nil {
		return nil, err
	}

	response.ChannelOf = network.InInputOrder(response.ChannelOf)
	response.Warnings = warnings
	return response, nil
}

func assign(ctx context.Context, request *droverv1.AssignChannelsRequest, g Graph) (*droverv1.AssignChannelsResponse, error) {
	a, err := Local{}.AssignChannels(ctx, g, int(request.Channels), coloring.ChannelOptions{
		Algorithm: coloring.Algorithm(request.Algorithm),
		Seed:      request.Seed,
		TimeLimit: time.Duration(min(request.TimeLimitSeconds, time.Hour.Seconds()) * float64(time.Second)),
	})
	if err != nil {
		return nil, err
	}

	return &droverv1.AssignChannelsResponse{
		Conflicts: a.Conflicts, LowerBound: a.LowerBound, Gap: a.Gap(), Algorithm: string(a.Algorithm), ChannelOf: a.ChannelOf,
	}, nil
}
