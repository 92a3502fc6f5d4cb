package radio

import "github.com/drover/drover/coloring/internal/multigraph"

// tuning is a channel in use at a node.
type tuning struct{ channel, links int32 }

// plan is an assignment of channels to groups, with the counts at every node.
type plan struct {
	*Network
	channelOf []int32
	conflicts int64
	// tunings is laid out like byNode, of which a node uses the first tuned[v].
	tunings []tuning
	tuned   []int32
}

func (n *Network) emptyPlan() *plan {
	return &plan{n, multigraph.Filled(int(n.groups), multigraph.None), n.fixed, make([]tuning, len(n.byNode.all)), make([]int32, n.nodes())}
}

func (n *Network) planOf(channelOf []int32) *plan {
	p := n.emptyPlan()
	for g, c := range channelOf {
		p.assign(int32(g), c)
	}
	return p
}

func (p *plan) at(v int32) []tuning { return p.tunings[p.byNode.first[v]:][:p.tuned[v]] }

func (p *plan) conflictsAt(v int32) (sum int64) {
	for _, t := range p.at(v) {
		sum += square(t.links)
	}
	return sum
}

// assign moves a group to a channel, whether or not that is feasible.
func (p *plan) assign(g, channel int32) {
	for _, s := range p.byGroup.of(g) {
		if old := p.channelOf[g]; old != multigraph.None {
			p.add(s.with, old, -s.links)
		}
		p.add(s.with, channel, s.links)
	}
	p.channelOf[g] = channel
}

func (p *plan) add(v, channel, links int32) {
	here, i := p.at(v), 0
	for i < len(here) && here[i].channel != channel {
		i++
	}
	if i == len(here) {
		here = append(here, tuning{channel: channel})
		p.tuned[v]++
	}
	p.conflicts += square(here[i].links+links) - square(here[i].links)
	if here[i].links += links; here[i].links == 0 {
		here[i] = here[len(here)-1]
		p.tuned[v]--
	}
}

// better returns the plan with fewer conflicts, the first if they tie.
func better(a, b *plan) *plan {
	if b.conflicts < a.conflicts {
		return b
	}
	return a
}
