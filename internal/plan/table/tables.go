package table

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// Disk is a row of a disks table. What the table does not give is zero.
type Disk struct {
	Name, Path, Host, Rack string
	Slots                  int
	// Bandwidth is in bytes a second and Capacity in bytes.
	Bandwidth, Capacity int64
	Cordoned            bool
	Line                int
	// HostBandwidth is what any row of the host gives.
	HostBandwidth int64
	// Rotates is nil if the device is to be asked.
	Rotates *bool
}

// firstLines refuses a name that an earlier row had.
type firstLines map[string]int

func (f firstLines) add(kind, name string, line int) error {
	if first, ok := f[name]; ok {
		return fmt.Errorf("%s %s is already listed on line %d", kind, quote(name), first)
	}
	f[name] = line
	return nil
}

// Links holds the bandwidth of each host for which a row gives one.
type Links map[string]int64

// Add takes a row's bandwidth, unless that is 0, and refuses one that contradicts an earlier row's.
func (l Links) Add(host string, bandwidth int64) error {
	if bandwidth == 0 {
		return nil
	}
	if earlier, given := l[host]; given && earlier != bandwidth {
		return fmt.Errorf("host_bandwidth is %d bytes a second, but an earlier disk of the same host has %d", bandwidth, earlier)
	}

	l[host] = bandwidth
	return nil
}

// Disks reads a disks table with at least one row and no name twice.
func Disks(src Source) ([]Disk, error) {
	const mostDisks = 1_000_000
	var disks []Disk
	seen := firstLines{}
	links := Links{}
	r := newReader(src, schema{[]string{"disk", "path", "host", "rack", "slots", "bandwidth", "capacity", "cordoned", "host_bandwidth", "rotates"}, 1}, func(r *reader) error {
		d := Disk{Line: r.line}
		var slots int64
		var errs [11]error
		d.Name, errs[0] = r.name(0)
		d.Path, errs[1] = r.path(1)
		d.Host, errs[2] = r.name(2)
		d.Rack, errs[3] = r.name(3)
		slots, errs[4] = r.positive(4, noUnit)
		d.Bandwidth, errs[5] = r.positive(5, rateUnit)
		d.Capacity, errs[6] = r.positive(6, sizeUnit)
		d.Cordoned, errs[7] = r.flag(7)
		d.HostBandwidth, errs[8] = r.positive(8, rateUnit)
		errs[9] = links.Add(d.Host, d.HostBandwidth)
		d.Rotates, errs[10] = r.optionalFlag(9)
		d.Slots = int(slots)
		if strings.EqualFold(d.Name, "total") && d.Path == "" {
			r.warnOnce("total", fmt.Sprintf("reading %s as a disk; remove the row if it is a sum", quote(d.Name)))
		}
		disks = append(disks, d)
		return cmp.Or(cmp.Or(errs[:]...), seen.add("disk", d.Name, r.line))
	})
	r.limits.rows = mostDisks
	if err := r.read(); err != nil {
		return nil, err
	}
	if len(disks) == 0 {
		return nil, &Error{File: src.Name(), Err: errors.New("the table lists no disks")}
	}

	for i := range disks {
		disks[i].HostBandwidth = links[disks[i].Host]
	}
	return disks, nil
}

// Pairs reads a table of transfers. An error from visit ends the
// reading and comes back with its file and line.
func Pairs(src Source, visit func(from, to string, line int) error) error {
	return newReader(src, schema{[]string{"from", "to"}, 2}, func(r *reader) error {
		from, to, err := r.pair()
		if err != nil {
			return err
		}
		return visit(from, to, r.line)
	}).read()
}

// MeshLinks is like Pairs for the links of a mesh, which may have a type. If the
// file is one JSON object, such as a NetJSON graph, it hands that to object as UTF-8.
func MeshLinks(src Source, visit func(from, to, linkType string, line int) error, object func(text []byte) error) error {
	r := newReader(src, schema{[]string{"from", "to", "type"}, 2}, func(r *reader) error {
		from, to, errPair := r.pair()
		linkType, errType := r.name(2)
		if err := cmp.Or(errPair, errType); err != nil {
			return err
		}
		return visit(from, to, linkType, r.line)
	})
	r.object = object
	return r.read()
}

func (r *reader) pair() (from, to string, err error) {
	from, errFrom := r.name(0)
	to, errTo := r.name(1)
	return from, to, cmp.Or(errFrom, errTo)
}

// Nodes reads a nodes table, refusing a name listed twice. An error from visit
// is treated as in Pairs.
func Nodes(src Source, visit func(node string, radios, line int) error) error {
	seen := firstLines{}
	return newReader(src, schema{[]string{"node", "radios"}, 2}, func(r *reader) error {
		node, errNode := r.name(0)
		radios, errRadios := r.positive(1, noUnit)
		if err := cmp.Or(errNode, errRadios, seen.add("node", node, r.line)); err != nil {
			return err
		}
		if strings.EqualFold(node, "total") {
			r.warnOnce("total", fmt.Sprintf("reading %s as a node; remove the row if it is a sum", quote(node)))
		}
		return visit(node, int(radios), r.line)
	}).read()
}
