package table

import (
	"errors"
	"regexp"
)

// sniffBytes is how much of a file's start is searched for the marks of another program.
const sniffBytes = 32 << 10

var (
	cephMarks = regexp.MustCompile(`"(pg_stats|pg_map|pgmap|pgid|pg_ready|osdmap|osd_stats|crush_weight|crushmap|pg_upmap_items|cluster_fingerprint)"\s*:` +
		`|"fsid"\s*:\s*"[0-9a-f-]{36}"|"type(_name)?"\s*:\s*"osd"|"name"\s*:\s*"osd\.\d+"\s*,\s*"class"` +
		`|(?im:^\s*(PG_STAT\s+\w|PG\s+OBJECTS\s|ID\s+(CLASS\s+)?WEIGHT\s|# begin crush map|fsid [0-9a-f-]{36}|last_osdmap_epoch \d|CRUSH rule \d+ x |ceph osd (rm-)?pg-upmap))`)
	kafkaMarks = regexp.MustCompile(`(?s)"(partitions|topics)"\s*:\s*\[\s*\{[^{}]*"topic"\s*:` +
		`|Current partition replica assignment|Proposed partition reassignment|Topic:\s*\S+\s+Partition(Count)?:\s*\d`)
	meshMarks = regexp.MustCompile(`"type"\s*:\s*"NetworkGraph"|"(node_id|source_tq)"\s*:`)
)

var (
	errCeph = errors.New("this is a Ceph dump, not a Drover table. Drover moves files between directories, and cannot move placement groups: " +
		"Ceph keeps them in its own store and decides where they go. Use Ceph's balancer, or `ceph osd pg-upmap-items`")
	errKafka = errors.New("this is a Kafka reassignment or topic list, not a Drover table. Drover moves files between directories, and cannot move partitions: " +
		"the brokers keep writing to them, and must copy them themselves. Use kafka-reassign-partitions.sh")
	errMesh = errors.New("this is the map of a mesh network, which only `droverctl channels` reads, as its LINKS")
)

// recognise names a file that belongs to another program or command. It returns nil for any other.
// Ask only once a file has failed as a table, as a row may hold any text.
func (r *reader) recognise() error {
	switch {
	case cephMarks.Match(r.start):
		return errCeph
	case kafkaMarks.Match(r.start):
		return errKafka
	case r.object == nil && meshMarks.Match(r.start):
		return errMesh
	}
	return nil
}
