package consensus

import (
	"github.com/hashicorp/raft"

	"github.com/drover/drover/orchestrator/internal/machine"
)

// smallCalls cuts raft's appends by their bytes. Raft counts only entries, and gives each call
// one deadline, so a follower on a slow link would be sent the same 16 MiB for ever.
type smallCalls struct{ fullTransport }

// AppendEntriesPipeline is refused, so that every append takes the way below.
func (smallCalls) AppendEntriesPipeline(raft.ServerID, raft.ServerAddress) (raft.AppendPipeline, error) {
	return nil, raft.ErrPipelineReplicationNotSupported
}

func (s smallCalls) AppendEntries(id raft.ServerID, to raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	rest := *request
	for {
		count := countThatFit(rest.Entries)
		if count == len(rest.Entries) {
			return s.fullTransport.AppendEntries(id, to, &rest, response)
		}

		// Beyond this part, the follower may hold entries of an earlier leader, which it must not take for committed.
		last := rest.Entries[count-1]
		part := rest
		part.Entries = rest.Entries[:count]
		part.LeaderCommitIndex = 0

		if err := s.fullTransport.AppendEntries(id, to, &part, response); err != nil || !response.Success {
			return err
		}

		rest.Entries = rest.Entries[count:]
		rest.PrevLogEntry = last.Index
		rest.PrevLogTerm = last.Term
	}
}

// countThatFit is at least 1, unless there are no entries.
func countThatFit(entries []*raft.Log) int {
	size := 0
	for i, entry := range entries {
		size += len(entry.Data)
		if i > 0 && size > machine.ChunkSize {
			return i
		}
	}
	return len(entries)
}
