package mesh

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/plan/table"
)

// ParseChannelList reads distinct channel numbers such as "36,40,44".
func ParseChannelList(list string) ([]int, error) {
	var numbers []int
	for word := range strings.FieldsFuncSeq(list, func(c rune) bool { return c == ',' || unicode.IsSpace(c) }) {
		number, err := strconv.Atoi(word)
		if err != nil || number < 0 {
			return nil, fmt.Errorf("%q is not a channel number; write a list such as 36,40,44", word)
		}
		if slices.Contains(numbers, number) {
			return nil, fmt.Errorf("channel %d is listed twice", number)
		}
		numbers = append(numbers, number)
	}
	if len(numbers) == 0 {
		return nil, errors.New("the channel list is empty; write one such as 36,40,44")
	}
	return numbers, nil
}

// Report writes an assignment in several formats.
type Report struct {
	network    *Network
	assignment *coloring.Assignment
	numbers    []int
	// tuned is each node's use of channels, and total the whole network's.
	tuned [][]usage
	total []usage
}

// usage is a channel with its number of links.
type usage struct {
	channel int32
	links   int
}

func count(usages []usage, channel int32) []usage {
	i, found := slices.BinarySearchFunc(usages, channel, func(u usage, c int32) int { return int(u.channel - c) })
	if !found {
		usages = slices.Insert(usages, i, usage{channel: channel})
	}
	usages[i].links++
	return usages
}

// NewReport checks an assignment, which may come from a server, against its
// network. Channel i is shown as channelList[i], or as i if the list is empty.
func NewReport(n *Network, a *coloring.Assignment, channelList []int) (*Report, error) {
	channels := len(channelList)
	if channels == 0 {
		channels = 1<<31 - 1
	}
	if _, err := coloring.ValidateAssignment(n.Radios, channels, n.Links, a.ChannelOf); err != nil {
		return nil, fmt.Errorf("the assignment does not fit the network: %w", err)
	}
	r := &Report{network: n, assignment: a, numbers: channelList, tuned: make([][]usage, len(n.Nodes))}
	for i, link := range n.Links {
		c := a.ChannelOf[i]
		r.tuned[link.U], r.tuned[link.V], r.total = count(r.tuned[link.U], c), count(r.tuned[link.V], c), count(r.total, c)
	}
	return r, nil
}

func (r *Report) label(channel int32) int {
	if len(r.numbers) == 0 {
		return int(channel)
	}
	return r.numbers[channel]
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func (r *Report) describe(usages []usage) string {
	words := make([]string, len(usages))
	for i, u := range usages {
		words[i] = fmt.Sprintf("%d (%s)", r.label(u.channel), counted(u.links, "link"))
	}
	if len(words) == 0 {
		return "none"
	}
	return strings.Join(words, ", ")
}

func (r *Report) verdict() string {
	a := r.assignment
	if a.Conflicts == a.LowerBound {
		return fmt.Sprintf("%d (optimal)", a.Conflicts)
	}
	return fmt.Sprintf("%d (lower bound %d, gap %s%%)", a.Conflicts, a.LowerBound, strconv.FormatFloat(100*a.Gap(), 'g', 3, 64))
}

// WriteSummary writes the totals and each node's channels, for a person.
func (r *Report) WriteSummary(w io.Writer) error {
	var text bytes.Buffer
	fmt.Fprintf(&text, "Network:\t%s, %s\n", counted(len(r.network.Nodes), "node"), counted(len(r.network.Links), "link"))
	if others := len(r.network.rows) - len(r.network.Links); others > 0 {
		fmt.Fprintf(&text, "Left out:\t%s; --link-type chooses which get channels\n", counted(others, "link"))
	}
	fmt.Fprintf(&text, "Algorithm:\t%s\nConflicts:\t%s\n", r.assignment.Algorithm, r.verdict())
	fmt.Fprintf(&text, "Channels:\t%s\n\nNODE\tRADIOS\tCHANNELS\n", r.describe(r.total))
	for v := range r.network.Nodes {
		fmt.Fprintf(&text, "%s\t%d\t%s\n", r.network.nodeName(v), r.network.Radios[v], r.describe(r.tuned[v]))
	}
	aligned := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := text.WriteTo(aligned); err != nil {
		return err
	}
	return aligned.Flush()
}

// WriteCSV writes the links in input order, with the columns from, to and channel.
// If some were not chosen, their channel is empty, and a column gives each link's type.
func (r *Report) WriteCSV(w io.Writer) error {
	n := r.network
	columns := 3
	if len(n.Links) < len(n.rows) {
		columns = 4
	}

	out := table.NewWriter(w)
	if err := out.Write([]string{"from", "to", "channel", "type"}[:columns]...); err != nil {
		return err
	}

	for i, channel := range n.InInputOrder(r.assignment.ChannelOf) {
		row := n.rows[i]
		cells := []string{table.GuardText(row.from), table.GuardText(row.to), "", table.GuardText(printable(row.linkType))}
		if channel != NoChannel {
			cells[2] = strconv.Itoa(r.label(channel))
		}

		if err := out.Write(cells[:columns]...); err != nil {
			return err
		}
	}
	return out.Flush()
}

// printable escapes what would steer a terminal, in text that a map's author chose.
func printable(text string) string {
	if !strings.ContainsFunc(text, func(c rune) bool { return !strconv.IsPrint(c) }) {
		return text
	}
	return strconv.Quote(text)
}

// nodeName adds the hostname to a node's ID, where the map has one.
func (n *Network) nodeName(node int) string {
	id := n.Nodes[node]
	if hostname := n.hostnames[id]; hostname != "" {
		return fmt.Sprintf("%s (%s)", id, printable(hostname))
	}
	return id
}
