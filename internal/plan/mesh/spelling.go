package mesh

import (
	"fmt"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/width"
)

// folded is the same for names that differ only in case or width, such as "Cafe" and "ｃａｆｅ".
func folded(name string) string {
	return norm.NFC.String(cases.Fold().String(width.Fold.String(name)))
}

// NearNames warns of node names that are probably two spellings of one.
func NearNames(names []string) (warnings []string) {
	const mostNamed = 10

	first := make(map[string]string, len(names))
	pairs := 0
	for _, name := range names {
		key := folded(name)
		earlier, seen := first[key]
		if !seen {
			first[key] = name
			continue
		}

		pairs++
		if pairs <= mostNamed {
			warnings = append(warnings, fmt.Sprintf("%q and %q differ only in case or width, and count as two nodes", earlier, name))
		}
	}

	if pairs > mostNamed {
		warnings = append(warnings, fmt.Sprintf("the same goes for %s", counted(pairs-mostNamed, "more name")))
	}
	return warnings
}

// spellingHint ends an error about an unknown node. It is "" unless a known name is near.
func spellingHint(name string, known []string) string {
	key := folded(name)
	for _, other := range known {
		if folded(other) == key {
			return fmt.Sprintf(" (%q differs only in case or width)", other)
		}
	}
	return ""
}
