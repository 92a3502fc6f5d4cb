package planner

import "slices"

// followPlatter sorts indexes of legs by where the data lies on its sender.
func (b *builder) followPlatter(legs []leg, indexes []int32) {
	if !b.knowsOrder {
		return
	}

	keys := make([]uint64, len(indexes))
	for i, index := range indexes {
		keys[i] = uint64(b.orderOf(legs[index]))<<32 | uint64(index)
	}

	slices.Sort(keys)
	for i, key := range keys {
		indexes[i] = int32(uint32(key))
	}
}

// orderOf is the place of a leg's item on its sender. One that only passes the item on has written it in the order of its origin.
func (b *builder) orderOf(l leg) uint32 {
	if !b.knowsOrder {
		return 0
	}

	move := &b.plan.Moves[l.move]
	sender := l.from
	if !slices.Contains(move.Route.Holders, sender) {
		sender = move.Route.Hops[0].From
	}

	item, _ := b.find(move.Names[0])
	for _, c := range b.copiesOf(item) {
		if c.Disk == sender {
			return c.Order
		}
	}
	return 0
}
