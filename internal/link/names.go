package link

// CutNames splits names that were joined for a scan's page or a stored plan. They share one allocation.
// It reports false if the names are shorter than their lengths.
func CutNames(joined []byte, lengths []uint32) (names []string, ok bool) {
	rest := string(joined)
	names = make([]string, len(lengths))

	for i, length := range lengths {
		if uint64(length) > uint64(len(rest)) {
			return nil, false
		}
		names[i] = rest[:length]
		rest = rest[length:]
	}
	return names, true
}
