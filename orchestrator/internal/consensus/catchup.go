package consensus

import "github.com/hashicorp/raft"

// fullTransport is a transport with all the parts that raft looks for.
type fullTransport interface {
	raft.Transport
	raft.WithPreVote
	raft.WithClose
}

// catchUp mends a fault of hashicorp/raft v1.7.2. A follower checks the entry
// before new ones against its log alone, so if that entry is the last of its
// snapshot and the log goes further, it refuses them and is sent the snapshot
// again, for ever. A snapshot holds only committed entries, so when its index
// and term match, the check is met and can be left out.
type catchUp struct {
	fullTransport
	parts *Parts
	rpcs  chan raft.RPC
}

func (c *catchUp) Consumer() <-chan raft.RPC { return c.rpcs }

func (c *catchUp) relay(stop <-chan struct{}) {
	for {
		select {
		case <-stop:
			return
		case rpc := <-c.fullTransport.Consumer():
			if request, ok := rpc.Command.(*raft.AppendEntriesRequest); ok && c.followsSnapshot(request) {
				vouched := *request
				vouched.PrevLogEntry = 0
				vouched.PrevLogTerm = 0
				rpc.Command = &vouched
			}
			select {
			case c.rpcs <- rpc:
			case <-stop:
				return
			}
		}
	}
}

func (c *catchUp) followsSnapshot(request *raft.AppendEntriesRequest) bool {
	last, err := c.parts.Logs.LastIndex()
	if err != nil || request.PrevLogEntry == 0 || request.PrevLogEntry >= last {
		return false
	}

	var previous raft.Log
	err = c.parts.Logs.GetLog(request.PrevLogEntry, &previous)
	if err == nil && previous.Term == request.PrevLogTerm {
		return false
	}

	snapshots, err := c.parts.Snapshots.List()
	if err != nil || len(snapshots) == 0 {
		return false
	}
	return snapshots[0].Index == request.PrevLogEntry && snapshots[0].Term == request.PrevLogTerm
}
