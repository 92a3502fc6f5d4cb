package mesh

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/spatial/barneshut"
	"gonum.org/v1/gonum/spatial/r2"
	"gonum.org/v1/gonum/stat/mds"
)

// drawing places nodes so that a link is about 1 long.
type drawing struct {
	neighbours [][]int32
	at         []r2.Vec
	hops       []float64
	rng        *rand.Rand
}

// layOut returns each node's place and the size of the whole. Components stand
// in rows, the largest first.
func layOut(n *Network) (at []r2.Vec, size r2.Vec) {
	d := drawing{make([][]int32, len(n.Nodes)), make([]r2.Vec, len(n.Nodes)), make([]float64, len(n.Nodes)), rand.New(rand.NewPCG(1, 1))}
	for _, link := range n.Links {
		d.neighbours[link.U] = append(d.neighbours[link.U], link.V)
		d.neighbours[link.V] = append(d.neighbours[link.V], link.U)
	}
	type island struct {
		nodes []int32
		box   r2.Box
	}
	const gap = 1.5
	var islands []island
	var area, width float64
	for v := range int32(len(n.Nodes)) {
		if d.hops[v] != 0 {
			continue
		}
		nodes := d.explore(v)
		d.unfold(nodes)
		d.relax(nodes)
		box := r2.Box{Min: d.at[v], Max: d.at[v]}
		for _, u := range nodes {
			p := d.at[u]
			box = r2.NewBox(min(box.Min.X, p.X), min(box.Min.Y, p.Y), max(box.Max.X, p.X), max(box.Max.Y, p.Y))
		}
		islands = append(islands, island{nodes, box})
		area, width = area+(box.Size().X+gap)*(box.Size().Y+gap), max(width, box.Size().X)
	}
	slices.SortStableFunc(islands, func(a, b island) int { return len(b.nodes) - len(a.nodes) })
	width = max(width, 1.3*math.Sqrt(area))
	var corner r2.Vec
	for _, i := range islands {
		if corner.X+i.box.Size().X > width {
			corner = r2.Vec{Y: size.Y + gap}
		}
		for _, v := range i.nodes {
			d.at[v] = r2.Add(corner, r2.Sub(d.at[v], i.box.Min))
		}
		far := r2.Add(corner, i.box.Size())
		size, corner.X = r2.Vec{X: max(size.X, far.X), Y: max(size.Y, far.Y)}, far.X+gap
	}
	return d.at, size
}

// explore returns start's component and sets hops, which must be 0 there, to
// one more than the distance from start.
func (d *drawing) explore(start int32) []int32 {
	nodes := []int32{start}
	d.hops[start] = 1
	for i := 0; i < len(nodes); i++ {
		for _, v := range d.neighbours[nodes[i]] {
			if d.hops[v] == 0 {
				d.hops[v], nodes = d.hops[nodes[i]]+1, append(nodes, v)
			}
		}
	}
	return nodes
}

// unfold is landmark Isomap: it scales the hops among a few nodes into the
// plane and places the rest by their hops to those. gonum's own layout.IsomapR2
// takes cubic time, and its layout.EadesR2 cannot start from a given picture.
func (d *drawing) unfold(nodes []int32) {
	landmarks := min(len(nodes), 40)
	landmark := func(i int) int { return i * len(nodes) / landmarks }
	hops, among := mat.NewDense(landmarks, len(nodes), nil), mat.NewSymDense(landmarks, nil)
	for i := range landmarks {
		for _, v := range nodes {
			d.hops[v] = 0
		}
		d.explore(nodes[landmark(i)])
		for j, v := range nodes {
			hops.Set(i, j, d.hops[v]-1)
		}
		for j := range i {
			among.SetSym(i, j, hops.At(i, landmark(j)))
		}
	}
	var axes, places mat.Dense
	spread := make([]float64, landmarks)
	dimensions, _ := mds.TorgersonScaling(&axes, spread, among)
	if dimensions > 0 {
		hops.MulElem(hops, hops)
		places.Mul(axes.T(), hops)
	}
	for j, v := range nodes {
		// A little noise parts nodes that have the same neighbours.
		p := [2]float64{d.rng.Float64() / 2, d.rng.Float64() / 2}
		for axis := range min(dimensions, 2) {
			if spread[axis] > 1e-6 {
				p[axis] -= places.At(axis, j) / (2 * spread[axis])
			}
		}
		d.at[v] = r2.Vec{X: p[0], Y: p[1]}
	}
}

type particle struct{ at *r2.Vec }

func (p particle) Coord2() r2.Vec { return *p.at }
func (particle) Mass() float64    { return 1 }

// relax lets links pull and nodes push, in ever smaller steps.
func (d *drawing) relax(nodes []int32) {
	particles := make([]barneshut.Particle2, len(nodes))
	for i, v := range nodes {
		particles[i] = particle{&d.at[v]}
	}
	forces := make([]r2.Vec, len(nodes))
	steps := min(150, 20+300_000/len(nodes))
	for step := range steps {
		plane, err := barneshut.NewPlane(particles)
		if err != nil {
			return // two nodes coincide, which spoils only the looks
		}
		for i, v := range nodes {
			force := r2.Scale(-0.6, plane.ForceOn(particles[i], 0.8, barneshut.Gravity2))
			for _, u := range d.neighbours[v] {
				pull := 1 / math.Sqrt(float64(min(len(d.neighbours[u]), len(d.neighbours[v]))))
				force = r2.Add(force, r2.Scale(pull, r2.Sub(d.at[u], d.at[v])))
			}
			forces[i] = force
		}
		reach := 0.5 * float64(steps-step) / float64(steps)
		for i, v := range nodes {
			d.at[v] = r2.Add(d.at[v], r2.Scale(reach/max(1, r2.Norm(forces[i])), forces[i]))
		}
	}
}
