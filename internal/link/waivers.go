package link

import (
	"fmt"
	"slices"
	"strings"
)

// waivers are in the order of their bits on the wire.
var waivers = []string{"owner", "mode", "times", "xattrs", "writers", "hidden", "rename"}

// WaiverBits puts the names of waivers into the form that they have on the wire.
func WaiverBits(names []string) (bits uint32, err error) {
	for _, name := range names {
		i := slices.Index(waivers, name)
		if i < 0 {
			return 0, fmt.Errorf("cannot waive %q: choose from %s", name, strings.Join(waivers, ", "))
		}
		bits |= 1 << i
	}
	return bits, nil
}
