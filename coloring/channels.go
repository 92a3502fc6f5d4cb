package coloring

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/drover/drover/coloring/internal/multigraph"
	"github.com/drover/drover/coloring/internal/radio"
)

// The channel algorithms, besides [Auto]. Below, a node has as many radios as it
// was given, but no more than there are channels; k is the most at any node with
// a link, d a node's links and m all links. They use only the first k channels.
const (
	// Greedy is the report's algorithm 1: each link in turn takes the lowest of
	// the channels least used at its ends. Every node needs k radios. Conflicts
	// are at most Σd²/k + 2(1−1/k)m. It takes O(mk) time.
	Greedy Algorithm = "greedy"
	// Random draws a channel for each link, or each cluster of links that
	// one-radio nodes tie together. Every node needs 1 or k radios. It meets the
	// bounds of Greedy and Extended in expectation.
	Random Algorithm = "random"
	// Balanced is section 1.2.3, which extends Vizing's algorithm. Every node
	// needs k radios. Conflicts exceed the optimum by at most 2 a node, and if k
	// is above every d no two links at a node share a channel. A component with
	// parallel links takes an Euler method instead, within 2⌊k/2⌋ a node.
	Balanced Algorithm = "balanced"
	// Extended is algorithm 2: Greedy on whole clusters, the largest first. Every
	// node needs 1 or k radios. Conflicts are at most 2−1/k times the lower bound.
	Extended Algorithm = "extended"
	// SDP is section 1.3.3: a semidefinite relaxation, rounded at random and then
	// improved, whose dual certifies a lower bound. Every node needs 1 or k radios.
	// For two radios and two channels, expected conflicts are at most 1.122 times
	// the optimum. A component may have 5,000 links, a cluster counting as one,
	// and a million pairs of them that meet.
	SDP Algorithm = "sdp"
)

// ChannelOptions steers [AssignChannels]. The zero value runs [Auto] to its end.
type ChannelOptions struct {
	Algorithm Algorithm
	// Seed fixes the draws of Random and SDP.
	Seed uint64
	// TimeLimit, if positive, makes Auto and SDP settle for the best they have
	// by then. An answer that it cuts short may differ from run to run.
	TimeLimit time.Duration
}

// Assignment gives every link a channel.
type Assignment struct {
	// Conflicts is the sum, over nodes and channels, of the squared number of
	// links there, so each link counts at least 2. No assignment has fewer than
	// LowerBound.
	Conflicts, LowerBound int64
	// Algorithm is the one asked for.
	Algorithm Algorithm
	// ChannelOf holds each edge's channel, counted from 0.
	ChannelOf []int32
}

// Gap returns by what fraction Conflicts exceeds LowerBound; 0 proves it optimal.
func (a *Assignment) Gap() float64 {
	return float64(a.Conflicts-a.LowerBound) / float64(max(1, a.LowerBound))
}

// AssignChannels gives each edge one of so many channels, with as few conflicts
// as it can, so that the edges at vertex v use at most radios[v] different ones.
// The same input gives the same assignment, and [ValidateAssignment] has passed it.
//
// [Auto] accepts any radios. On each component it takes the best construction
// that applies and improves it by local search, which also uses spare channels.
// More channels never give it more conflicts, unless the time limit cuts it short.
//
// Bad input, or a network outside the algorithm's conditions, gets a
// [*VertexError] or [*EdgeError] where one is at fault. If ctx ends first, its
// error is returned.
func AssignChannels(ctx context.Context, radios []int, channels int, edges []Edge, options ChannelOptions) (*Assignment, error) {
	options.Algorithm = cmp.Or(options.Algorithm, Auto)
	if !slices.Contains([]Algorithm{Auto, Greedy, Random, Balanced, Extended, SDP}, options.Algorithm) {
		return nil, fmt.Errorf("%w %q: use %s, %s, %s, %s, %s or %s", ErrUnknownAlgorithm, options.Algorithm, Auto, Greedy, Random, Balanced, Extended, SDP)
	}
	if err := checkNetwork(radios, channels, edges); err != nil {
		return nil, err
	}
	const most = math.MaxInt32 / 2
	job := channelJob{ChannelOptions: options, channels: int32(min(channels, most)), links: len(edges), rng: rand.New(rand.NewPCG(options.Seed, 0))}
	graph, limits := internalEdges(edges), capped(radios, most)
	if err := job.checkRadios(limits, multigraph.Degrees(len(radios), graph)); err != nil {
		return nil, err
	}
	hurry := ctx
	if options.TimeLimit > 0 {
		var cancel context.CancelFunc
		hurry, cancel = context.WithTimeout(ctx, options.TimeLimit)
		defer cancel()
	}
	a := &Assignment{Algorithm: options.Algorithm, ChannelOf: make([]int32, len(edges))}
	for _, part := range multigraph.Components(len(radios), graph) {
		channelOf, bound, err := job.assign(ctx, hurry, radio.NewNetwork(&part, limits))
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		part.Export(channelOf, a.ChannelOf)
		a.LowerBound += bound
	}
	var err error
	if a.Conflicts, err = ValidateAssignment(radios, channels, edges, a.ChannelOf); err != nil {
		return nil, fmt.Errorf("bug in algorithm %s: %w", a.Algorithm, err)
	}
	return a, nil
}

type channelJob struct {
	ChannelOptions
	channels, k int32
	links       int
	rng         *rand.Rand
}

// checkRadios finds k, and refuses a network outside the algorithm's conditions.
func (j *channelJob) checkRadios(radios, degree []int32) error {
	for v, r := range radios {
		if degree[v] > 0 {
			j.k = max(j.k, min(r, j.channels))
		}
	}
	single := multigraph.None
	for v, r := range radios {
		switch {
		case j.Algorithm == Auto || degree[v] == 0 || r >= j.k:
		case r > 1:
			return &VertexError{v, fmt.Sprintf("has %d radios while others use %d, which algorithm %s cannot mix; use %s", r, j.k, j.Algorithm, Auto)}
		case single == multigraph.None:
			single = v
		}
	}
	if single != multigraph.None && (j.Algorithm == Greedy || j.Algorithm == Balanced) {
		return &VertexError{single, fmt.Sprintf("has 1 radio while others use %d, which algorithm %s cannot mix; use %s, %s or %s", j.k, j.Algorithm, Auto, Extended, SDP)}
	}
	return nil
}

func (j *channelJob) assign(ctx, hurry context.Context, n *radio.Network) (channelOf []int32, bound int64, err error) {
	switch j.Algorithm {
	case Auto:
		return n.Auto(ctx, hurry, j.channels, j.links)
	case SDP:
		if excess := n.TooLargeForSDP(); excess != "" {
			return nil, 0, &VertexError{int(n.VertexIDs[0]), fmt.Sprintf("is in a component with %s for algorithm %s; use %s", excess, SDP, Auto)}
		}
		channelOf, bound = n.SDP(hurry, j.k, j.channels, j.Seed)
		return channelOf, bound, nil
	case Random:
		channelOf = n.Random(j.k, j.rng)
	case Balanced:
		channelOf, err = n.Balanced(ctx, j.k)
	default:
		channelOf, err = n.Greedy(ctx, j.k)
	}
	return channelOf, n.Bound(j.channels), err
}
