package radio

import (
	"context"
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// certify returns a lower bound on conflicts that holds however far the solve
// got, or 0 if ctx ends first. For any prices Z ≥ 0 and any u, weak duality gives
//
//	⟨C,X⟩ ≥ Σu − βΣZ + N·λ, where λ ≤ the least eigenvalue of C − Z − Diag(u).
func (r *relaxation) certify(ctx context.Context) int64 {
	u := make([]float64, r.groups)
	var weights, prices float64
	for g, row := range r.couplings {
		for _, c := range row {
			u[g] += (c.weight - c.price) * floats.Dot(r.vector(int32(g)), r.vector(c.with))
			weights, prices = weights+c.weight, prices+c.price
		}
	}
	lambda, ok := r.belowSpectrum(ctx, u)
	if !ok {
		return 0
	}
	inner := floats.Sum(u) - r.beta*prices + float64(r.groups)*lambda
	withinGroups := r.fixed
	for _, s := range r.byNode.all {
		withinGroups += square(s.links)
	}
	k := float64(r.k)
	bound := float64(withinGroups) + weights/k + (1-1/k)*inner
	// Conflicts are even. The margin covers rounding in the sums above.
	return 2 * int64(math.Ceil((bound-1e-9*(1+weights+prices+float64(withinGroups)))/2))
}

// belowSpectrum shifts C − Z − Diag(u) up until Cholesky factors it, which proves
// it positive definite; an iterative estimate would err on the unsafe side. In
// breadth-first order the matrix of a mesh is a narrow band.
func (r *relaxation) belowSpectrum(ctx context.Context, u []float64) (lambda float64, ok bool) {
	place, width := r.bandOrder()
	n := int(r.groups)
	band := blas64.SymmetricBand{Uplo: blas.Upper, N: n, K: width, Stride: width + 1, Data: make([]float64, n*(width+1))}
	for shift := 1e-5; ctx.Err() == nil && !math.IsInf(shift, 0); shift *= 4 {
		clear(band.Data)
		var trace float64
		for g, row := range r.couplings {
			entries := band.Data[int(place[g])*band.Stride:]
			entries[0] = shift - u[g]
			trace += math.Abs(entries[0])
			for _, c := range row {
				if offset := place[c.with] - place[g]; offset > 0 {
					entries[offset] = c.weight - c.price
				}
			}
		}
		if _, ok := lapack64.Pbtrf(band); ok {
			// The factors are exact for a matrix this close to ours.
			return -shift - 0x1p-50*float64(n+1)*trace, true
		}
	}
	return 0, false
}

// bandOrder numbers the groups breadth first from a far corner, and returns the
// greatest distance between two that meet.
func (r *relaxation) bandOrder() (place []int32, width int) {
	start := int32(0)
	for range 2 {
		place = multigraph.Filled(int(r.groups), multigraph.None)
		place[start] = 0
		order := []int32{start}
		for i := 0; i < len(order); i++ {
			for _, c := range r.couplings[order[i]] {
				if place[c.with] == multigraph.None {
					place[c.with], order = int32(len(order)), append(order, c.with)
				}
			}
		}
		start = order[len(order)-1]
	}
	for g, row := range r.couplings {
		for _, c := range row {
			width = max(width, int(place[c.with]-place[g]))
		}
	}
	return place, width
}
