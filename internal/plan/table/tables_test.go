package table

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestDisks(t *testing.T) {
	got, err := Disks(from("Disk;Path;Slots;Bandwidth;Capacity;Host;Rack\n# shelf; top\n#1; /mnt/a ;4,0;80MB/s;1,5 TB;h1;r1\nb;\"/mnt/b \"\n"))
	want := []Disk{{"#1", "/mnt/a", "h1", "r1", 4, 80e6, 1.5e12, false, 3, 0, nil}, {Name: "b", Path: "/mnt/b ", Line: 4}}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	summed, warning := from("disk,slots\na,2\nTotal,2\n"), ""
	summed.Warn = func(w string) { warning = w }
	if _, err := Disks(summed); err != nil || !strings.Contains(warning, `:3: reading "Total" as a disk`) {
		t.Errorf("a row of sums: got %q, %v", warning, err)
	}
	for _, c := range []struct {
		text  string
		line  int
		cause string
	}{
		{"disk\n", 0, "no disks"},
		{"disk\na\nb\na \n", 4, "already listed on line 2"},
		{"disk,slots\na,0\n", 2, "at least 1"},
		{"disk,slots\na,-1\n", 2, "negative"},
		{"disk,slots\na,2.5\n", 2, "whole number"},
		{"disk,slots\na,9999999999\n", 2, "limit"},
		{"disk,capacity\na,0\n", 2, "leave it empty"},
		{"disk,bandwidth\na,fast\n", 2, `bandwidth "fast" is not a rate`},
	} {
		_, err := Disks(from(c.text))
		checkFault(t, c.text, err, c.line, c.cause)
	}
}

func TestNodesWithSplitAccentsAndSums(t *testing.T) {
	var names []string
	source, warning := from("node,radios\ne\u0301cole,2\nTotal,2\n"), ""
	source.Warn = func(w string) { warning = w }
	err := Nodes(source, func(node string, _, _ int) error { names = append(names, node); return nil })
	if err != nil || !slices.Equal(names, []string{"\u00e9cole", "Total"}) || !strings.Contains(warning, `:3: reading "Total" as a node`) {
		t.Errorf("got %+q, %q, %v", names, warning, err)
	}
}

func TestPairsAndNodes(t *testing.T) {
	var got []string
	pair := func(from, to string, line int) error {
		got = append(got, fmt.Sprint(from, ">", to, "@", line))
		return nil
	}
	node := func(node string, radios, line int) error { return pair(node, fmt.Sprint(radios), line) }
	for _, err := range []error{
		Pairs(from("to, from\na, b\n\nb, c\n"), pair),
		Nodes(from("- node: n\n  radios: 2\n"), node),
		MeshLinks(from(byteOrderMark+"{\"a\":\"\xe9\"}"), nil, func(text []byte) error { return pair(string(text), "", 0) }),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if want := []string{"b>a@2", "c>b@4", "n>2@1", `{"a":"é"}>@0`}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	for text, cause := range map[string]string{"node,radios\nn,1\nm,\n": "radios is empty", "node,radios\nn,1\nn,1\n": "already listed"} {
		checkFault(t, text, Nodes(from(text), node), 3, cause)
	}
}

func TestUnits(t *testing.T) {
	for _, c := range []struct {
		parse func(string) (int64, error)
		good  map[string]int64
		bad   map[string]string
	}{
		{func(s string) (int64, error) { return parseQuantity(trim(s), sizeUnit, false) }, map[string]int64{
			"0": 0, " 12 B": 12, "010": 10, "4k": 4000, "4 KiB": 4096, "4Ki": 4096, "1.5 GiB": 3 << 29, "2,5tb": 2.5e12, ".5MB": 5e5,
			"1.500 GB": 1.5e9, "0,125 kB": 125, "1,234": 1234, "4,000": 4000, "1.234.567": 1234567, "1.234,5 kB": 1234500,
			"1'000'000": 1e6, "1\u202f000 bytes": 1000, "1e3": 1000, "1EB": 1e18, "0.1 KiB": 102, "9223372036854775807": 1<<63 - 1,
		}, map[string]string{
			"": "not a size", "1,500 GB": "ambiguous", "1.000": "ambiguous", "1.5": "not a size", "-1": "negative", "8 EiB": "too large",
			"1 2": "not a size", "1.2.3": "not a size", "5 MB/s": "not a size", "5 Mbit": "not a size", "0x10": "not a size", "10%": "not a size",
		}},
		{ParseRate, map[string]int64{
			"80MB/s": 80e6, "80 mb/s": 80e6, "80M": 80e6, "1 MiB / sec": 1 << 20, "1 Gbit/s": 125e6, "100Mbps": 12.5e6, "100MBps": 100e6,
		}, map[string]string{"100Mb/s": "write MB/s for bytes or Mbit/s for bits", "1GB/h": "not a rate"}},
	} {
		for text, want := range c.good {
			if got, err := c.parse(text); err != nil || got != want {
				t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
			}
		}
		for text, cause := range c.bad {
			if got, err := c.parse(text); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%q: got %d, %v; want %s", text, got, err, cause)
			}
		}
	}
}

func TestHostBandwidthHoldsForTheWholeHost(t *testing.T) {
	got, err := Disks(from("disk,host,host_bandwidth\na,one,\nb,one,1 Gbit/s\nc,two,\n"))
	if err != nil || got[0].HostBandwidth != 125e6 || got[1].HostBandwidth != 125e6 || got[2].HostBandwidth != 0 {
		t.Errorf("got %+v, %v", got, err)
	}

	_, err = Disks(from("disk,host,host_bandwidth\na,one,1MB/s\nb,one,2MB/s\n"))
	if err == nil || !strings.Contains(err.Error(), ":3: host_bandwidth") {
		t.Errorf("two rates for one host got %v", err)
	}
}

func TestADiskRotatesOrNotOrIsAsked(t *testing.T) {
	got, err := Disks(from("disk,rotates\na,yes\nb,no\nc,\n"))
	if err != nil || !*got[0].Rotates || *got[1].Rotates || got[2].Rotates != nil {
		t.Errorf("got %+v, %v", got, err)
	}

	if _, err := Disks(from("disk,rotates\na,7200\n")); err == nil || !strings.Contains(err.Error(), "write yes or no") {
		t.Errorf("got %v", err)
	}
}
