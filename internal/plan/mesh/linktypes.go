package mesh

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// These choose several types at once, or the links that have none.
const (
	anyWireless = "wireless"
	anyType     = "all"
	noType      = "untyped"
)

// isWireless knows the words that maps use for a radio link.
func isWireless(linkType string) bool {
	return slices.Contains([]string{anyWireless, "wifi", "wi-fi", "wlan", "radio"}, linkType) || strings.HasPrefix(linkType, "802.11")
}

// canonicalType takes "WiFi", "ｗｉｆｉ" and "wifi." for one type.
func canonicalType(text string) string {
	text = strings.TrimRight(strings.TrimSpace(folded(text)), ".,;")
	return cmp.Or(text, noType)
}

func covers(choice, linkType string) bool {
	return choice == linkType || choice == anyType || (choice == anyWireless && isWireless(linkType))
}

// linkTypes chooses links by their type, and counts the types that a file has.
type linkTypes struct {
	// wanted is empty if every link gets a channel.
	wanted []string
	counts map[string]int
}

func newLinkTypes(wanted []string) linkTypes {
	t := linkTypes{counts: map[string]int{}}
	for _, text := range wanted {
		t.wanted = append(t.wanted, canonicalType(text))
	}
	return t
}

func (t *linkTypes) chooses(linkType string) bool {
	return len(t.wanted) == 0 || slices.ContainsFunc(t.wanted, func(choice string) bool { return covers(choice, linkType) })
}

// check fails if the choice leaves no link, and else warns of what looks unintended.
func (t *linkTypes) check() (warnings []string, err error) {
	found := slices.Sorted(maps.Keys(t.counts))
	if len(found) == 0 {
		return nil, nil
	}
	if len(t.wanted) == 0 {
		return t.warnOfWires(found), nil
	}
	if !slices.ContainsFunc(found, t.chooses) {
		return nil, t.explainNone(found)
	}

	for _, choice := range t.wanted {
		if !slices.ContainsFunc(found, func(linkType string) bool { return covers(choice, linkType) }) {
			warnings = append(warnings, fmt.Sprintf("--link-type %q matches no link; there are %s", choice, t.describe(found)))
		}
	}

	// A type that was forgotten would otherwise cost a radio link its channel.
	if untyped := t.counts[noType]; untyped > 0 && !t.chooses(noType) {
		warnings = append(warnings, fmt.Sprintf("no channel goes to %s without a type; to change that, add %s to --link-type", counted(untyped, "link"), noType))
	}
	return warnings, nil
}

func (t *linkTypes) warnOfWires(found []string) []string {
	wired := slices.DeleteFunc(found, func(linkType string) bool { return linkType == noType || isWireless(linkType) })
	if len(wired) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("links that do not look wireless get channels too (%s); to leave them out, give --link-type wireless, or list the types that you want", t.describe(wired))}
}

func (t *linkTypes) explainNone(found []string) error {
	if slices.Equal(found, []string{noType}) {
		return errors.New("no link has a type, so none can be chosen by it; give --link-type all to use every link")
	}
	if slices.Equal(t.wanted, []string{anyWireless}) {
		return fmt.Errorf("no link is marked as wireless; there are %s. If some of those are radio links, name their type with --link-type", t.describe(found))
	}
	return fmt.Errorf("--link-type %q matches no link; there are %s", strings.Join(t.wanted, ","), t.describe(found))
}

// describe reads like `60 of type "other", 174 of type "vpn"`.
func (t *linkTypes) describe(types []string) string {
	const most = 8

	var parts []string
	for _, linkType := range types[:min(len(types), most)] {
		parts = append(parts, fmt.Sprintf("%d of type %.40q", t.counts[linkType], linkType))
	}
	if len(types) > most {
		parts = append(parts, "and "+counted(len(types)-most, "more type"))
	}
	return strings.Join(parts, ", ")
}
