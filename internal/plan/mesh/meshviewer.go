package mesh

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/drover/drover/internal/plan/table"
)

// isMeshviewer goes by the keys that only that format has, since it states no type.
func isMeshviewer(top object) bool {
	_, hasNodes := top["nodes"]
	_, hasLinks := top["links"]
	_, hasType := top["type"]
	return hasNodes && hasLinks && !hasType
}

// errHalfAMap is for the two files that came before meshviewer.json, and that many communities still publish.
var errHalfAMap = errors.New("this is one half of an older Freifunk map (nodes.json or graph.json); give the community's meshviewer.json, which has both nodes and links")

func isHalfAMap(top object) bool {
	_, hasGraph := top["batadv"]
	_, hasNodes := top["nodes"]
	_, hasLinks := top["links"]
	_, hasType := top["type"]
	return !hasType && (hasGraph || (hasNodes && !hasLinks))
}

// addMeshviewer reads the map that Freifunk communities publish. It is put together from what
// routers report, so a node may be listed twice or not at all, and may be linked to itself.
func (b *builder) addMeshviewer(top object) error {
	nodes, err := top.objects("nodes")
	if err != nil {
		return err
	}
	links, err := top.objects("links")
	if err != nil {
		return err
	}

	if len(b.types.wanted) == 0 {
		b.types.wanted = []string{anyWireless}
	}
	if len(links) == 0 {
		return errors.New("the map has no links")
	}

	// The format has one entry for both directions, so a second one is another pair of radios.
	b.linked = nil

	b.hostnames = map[string]string{}
	for _, node := range nodes {
		b.hostnames[node.name("node_id")] = node.name("hostname")
	}

	loops := 0
	for i, link := range links {
		row := newRow(link.name("source"), link.name("target"), link.scalar("type"))
		if err := cmp.Or(table.CheckName("source", row.from), table.CheckName("target", row.to)); err != nil {
			return fmt.Errorf("links[%d]: %w", i, err)
		}
		if row.from == row.to && b.types.chooses(row.linkType) {
			loops++
			b.record(row)
			continue
		}

		if err := b.addRow(row); err != nil {
			return fmt.Errorf("links[%d]: %w", i, err)
		}
	}

	if loops > 0 {
		b.warn(fmt.Sprintf("no channel goes to %s from a node to itself", counted(loops, "link")))
	}
	return nil
}
