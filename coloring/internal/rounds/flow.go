package rounds

// link is a pair of opposite pipes between u and v.
type link struct{ u, v, forward, back int32 }

type pipe struct{ to, reverse, room int32 }

// network finds flows by Dinic's method. A search stops at the first sink, so
// a flow costs only as much as the neighbourhood it uses.
type network struct {
	first []int32
	pipes []pipe
	// class names the sinks: a flow to t may end at any vertex of class t.
	class []int32
	// reached is the source's side of a minimum cut after a flow that fell short.
	reached       []int32
	level, cursor []int32
	depth, sink   int32
	sent          []struct{ pipe, amount int32 }
}

// newNetwork builds a network on n vertices, reading links twice.
func newNetwork(n int, links func(yield func(link))) *network {
	f := &network{first: make([]int32, n+1), class: make([]int32, n), level: make([]int32, n), cursor: make([]int32, n)}
	links(func(l link) {
		f.first[l.u+1]++
		f.first[l.v+1]++
	})
	for v := range n {
		f.first[v+1] += f.first[v]
		f.class[v] = int32(v)
	}
	f.pipes = make([]pipe, f.first[n])
	copy(f.cursor, f.first)
	links(func(l link) {
		i, j := f.cursor[l.u], f.cursor[l.v]
		f.pipes[i], f.pipes[j] = pipe{l.v, j, l.forward}, pipe{l.u, i, l.back}
		f.cursor[l.u]++
		f.cursor[l.v]++
	})
	return f
}

// push sends up to limit from source to class sink and returns the amount.
func (f *network) push(source, sink, limit int32) (total int32) {
	f.sink = sink
	for total < limit && f.layer(source) {
		total += f.advance(source, limit-total)
	}
	return total
}

// drain takes back all flow.
func (f *network) drain() {
	for _, s := range f.sent {
		f.move(s.pipe, -s.amount)
	}
	f.sent = f.sent[:0]
}

func (f *network) move(i, amount int32) {
	f.pipes[i].room -= amount
	f.pipes[f.pipes[i].reverse].room += amount
}

func (f *network) layer(source int32) bool {
	for _, v := range f.reached {
		f.level[v] = 0
	}
	f.reached = append(f.reached[:0], source)
	f.level[source], f.cursor[source] = 1, f.first[source]
	for i := 0; i < len(f.reached); i++ {
		v := f.reached[i]
		for _, p := range f.pipes[f.first[v]:f.first[v+1]] {
			if p.room == 0 || f.level[p.to] != 0 {
				continue
			}
			if f.class[p.to] == f.sink {
				f.depth = f.level[v]
				return true
			}
			f.level[p.to], f.cursor[p.to] = f.level[v]+1, f.first[p.to]
			f.reached = append(f.reached, p.to)
		}
	}
	return false
}

func (f *network) advance(v, limit int32) (total int32) {
	for i := &f.cursor[v]; *i < f.first[v+1]; *i++ {
		p := f.pipes[*i]
		amount := min(p.room, limit-total)
		if amount > 0 && f.class[p.to] != f.sink {
			if f.level[v] == f.depth || f.level[p.to] != f.level[v]+1 {
				continue
			}
			amount = f.advance(p.to, amount)
		}
		if amount > 0 {
			f.move(*i, amount)
			f.sent = append(f.sent, struct{ pipe, amount int32 }{*i, amount})
			if total += amount; total == limit {
				break
			}
		}
	}
	return total
}
