package planner

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
)

// sortKey caches eight bytes of a name, so that sorting seldom follows a string's pointer.
type sortKey struct {
	word  uint64
	index int32
	// rest is the name's length from the cached bytes on, capped at nine.
	rest int32
}

// sorter orders copies and rows by name, then disk. It reuses one buffer.
type sorter struct{ keys []sortKey }

func (s *sorter) copies(ctx context.Context, list []Copy) error {
	return sortNamed(ctx, s, list, func(c *Copy) (string, int32) { return c.Item, c.Disk })
}

func (s *sorter) rows(ctx context.Context, list []Row) error {
	return sortNamed(ctx, s, list, func(r *Row) (string, int32) { return r.Item, r.Disk })
}

func sortNamed[T Copy | Row](ctx context.Context, s *sorter, list []T, key func(*T) (string, int32)) error {
	sorted := true
	for i := 1; i < len(list) && sorted; i++ {
		a, diskA := key(&list[i-1])
		b, diskB := key(&list[i])
		sorted = cmp.Or(cmp.Compare(a, b), cmp.Compare(diskA, diskB)) <= 0
	}
	if sorted {
		return ctx.Err()
	}
	s.keys = slices.Grow(s.keys[:0], len(list))[:len(list)]
	for i := range s.keys {
		s.keys[i].index = int32(i)
	}
	sortFrom(ctx, s.keys, 0, func(i int32) (string, int32) { return key(&list[i]) })
	if err := ctx.Err(); err != nil {
		return err
	}
	for start := range list {
		first, at := list[start], start
		for int(s.keys[at].index) != start {
			next := int(s.keys[at].index)
			list[at], s.keys[at].index = list[next], int32(at)
			at = next
		}
		list[at], s.keys[at].index = first, int32(at)
	}
	return nil
}

// sortFrom orders keys whose names agree in their first depth bytes.
func sortFrom(ctx context.Context, keys []sortKey, depth int, key func(int32) (string, int32)) {
	if len(keys) > 1024 && ctx.Err() != nil {
		return
	}
	for i := range keys {
		name, _ := key(keys[i].index)
		var word [8]byte
		copy(word[:], name[depth:])
		keys[i].word, keys[i].rest = binary.BigEndian.Uint64(word[:]), int32(min(len(name)-depth, 9))
	}
	sortWords(keys, 56)
	for start, end := 0, 0; start < len(keys); start = end {
		for end < len(keys) && keys[end].word == keys[start].word && keys[end].rest == keys[start].rest {
			end++
		}
		switch run := keys[start:end]; {
		case len(run) == 1:
		case run[0].rest > 8:
			sortFrom(ctx, run, depth+8, key)
		default:
			slices.SortFunc(run, func(a, b sortKey) int {
				_, diskA := key(a.index)
				_, diskB := key(b.index)
				return cmp.Or(cmp.Compare(diskA, diskB), cmp.Compare(a.index, b.index))
			})
		}
	}
}

// sortWords is an in-place radix sort on the byte at shift and those below it.
func sortWords(keys []sortKey, shift int) {
	if len(keys) < 48 || shift < 0 {
		slices.SortFunc(keys, func(a, b sortKey) int {
			if a.word != b.word {
				return cmp.Compare(a.word, b.word)
			}
			return int(a.rest - b.rest)
		})
		return
	}
	var next, end [256]int32
	for _, k := range keys {
		end[byte(k.word>>shift)]++
	}
	for b := 1; b < len(end); b++ {
		next[b] = end[b-1]
		end[b] += end[b-1]
	}
	start := int32(0)
	for b := range end {
		for next[b] < end[b] {
			home := byte(keys[next[b]].word >> shift)
			keys[next[b]], keys[next[home]] = keys[next[home]], keys[next[b]]
			next[home]++
		}
		if end[b]-start > 1 {
			sortWords(keys[start:end[b]], shift-8)
		}
		start = end[b]
	}
}
