package queue

// entry is a disk under a key: rank and job among the offers, a time among the alarms.
type entry struct {
	key  int64
	disk int32
}

// heap is a binary heap with the least key first. Unlike container/heap it boxes nothing.
type heap []entry

func (h *heap) push(e entry) {
	*h = append(*h, e)
	for s, i := *h, len(*h)-1; i > 0 && s[i].key < s[(i-1)/2].key; i = (i - 1) / 2 {
		s[i], s[(i-1)/2] = s[(i-1)/2], s[i]
	}
}

func (h *heap) pop() entry {
	s := *h
	top, last := s[0], len(s)-1
	s[0], *h = s[last], s[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && s[child+1].key < s[child].key {
			child++
		}
		if s[i].key <= s[child].key {
			break
		}
		s[i], s[child] = s[child], s[i]
	}
	return top
}
