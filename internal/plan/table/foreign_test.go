package table

import (
	"errors"
	"testing"
)

func TestFilesOfOtherProgramsAreNamed(t *testing.T) {
	for text, want := range map[string]error{
		`{"pg_ready":true,"pg_map":{"version":7,"pg_stats":[{"pgid":"1.0","up":[0,1]}]}}`:       errCeph,
		`[{"pgid":"1.0","up":[0,1],"acting":[0,1]}]`:                                            errCeph,
		`{"nodes":[{"id":0,"name":"osd.0","type":"osd"}],"stray":[]}`:                           errCeph,
		"{\r\n \"epoch\": 5,\r\n \"fsid\": \"01234567-89ab-cdef-0123-456789abcdef\"}":           errCeph,
		"version 9\nstamp 2024-01-02\nPG_STAT  OBJECTS  UP\n1.0  4  [0,1]\n":                    errCeph,
		"ID  CLASS  WEIGHT   REWEIGHT  SIZE\n 0    hdd  1.00000   1.00000  1 TiB\n":             errCeph,
		"# begin crush map\ntunable choose_total_tries 50\n":                                    errCeph,
		`{"version":1,"partitions":[{"topic":"logs","partition":0,"replicas":[1,2]}]}`:          errKafka,
		"{\"partitions\": [\n {\"partition\": 0, \"replicas\": [1], \"topic\": \"logs\"}]}":     errKafka,
		"Current partition replica assignment\n{}\n":                                            errKafka,
		"\tTopic: logs\tPartition: 0\tLeader: 1\tReplicas: 1,2\tIsr: 1,2\n":                     errKafka,
		"\xff\xfeP\x00G\x00_\x00S\x00T\x00A\x00T\x00 \x00U\x00P\x00\n\x00":                      errCeph,
		`{"type":"NetworkGraph","nodes":[],"links":[]}`:                                         errMesh,
		`{"nodes":[{"node_id":"a"}],"links":[{"source":"a","target":"b","source_tq":1}],"x":1}`: errMesh,
	} {
		_, errDisks := Disks(from(text))
		errLayout := Layout(from(text), func(Placement) error { return nil })
		if !errors.Is(errDisks, want) || !errors.Is(errLayout, want) {
			t.Errorf("%q: got %v, and %v", text, errDisks, errLayout)
		}
	}
}

func TestATableMayQuoteOtherPrograms(t *testing.T) {
	const table = "item,disk\nCurrent partition replica assignment,a\n"
	if err := Layout(from(table), func(Placement) error { return nil }); err != nil {
		t.Error(err)
	}

	err := Layout(from(table+"/absolute,a\n"), func(Placement) error { return nil })
	checkFault(t, table, err, 3, "absolute")
}
