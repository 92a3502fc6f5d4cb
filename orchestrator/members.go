package orchestrator

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"
	"github.com/hashicorp/raft"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/machine"
)

const probeTime = time.Second

var validID = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// CheckMember reports what is wrong with a server's ID or address.
func CheckMember(id, address string) error {
	if !validID.MatchString(id) {
		return fmt.Errorf("%q cannot be a server's ID: use up to 64 letters, digits and . _ -", id)
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil || port == "" || host == "" || net.ParseIP(host).IsUnspecified() {
		return fmt.Errorf("%q is not a host:port that other servers can reach", address)
	}
	return nil
}

// member is what each server answers for itself.
type member struct{ node *Node }

func (m member) Probe(context.Context, *linkv1.ProbeRequest) (*linkv1.ProbeResponse, error) {
	return &linkv1.ProbeResponse{Id: m.node.config.ID, LastIndex: m.node.raft.LastIndex(), Format: machine.Format}, nil
}

// probe asks the server with this ID and address about itself.
func (n *Node) probe(ctx context.Context, id, address string) (*linkv1.ProbeResponse, error) {
	if id == n.config.ID {
		return member{n}.Probe(ctx, nil)
	}
	if n.toPeers == nil {
		return nil, errors.New("an embedded run has no other servers")
	}

	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	client := linkv1.NewMemberServiceClient(&http.Client{Transport: n.toPeers, CheckRedirect: link.NoRedirect}, "https://"+address)
	response, err := client.Probe(ctx, &linkv1.ProbeRequest{})
	if err != nil {
		return nil, errors.New(link.Message(err))
	}
	if response.Id != id {
		return nil, fmt.Errorf("the server there has the ID %q", response.Id)
	}
	return response, nil
}

func (n *Node) members(ctx context.Context) *droverv1.ListMembersResponse {
	_, leaderID := n.raft.LeaderWithID()
	response := &droverv1.ListMembersResponse{}
	var probes sync.WaitGroup
	for _, server := range n.raft.GetConfiguration().Configuration().Servers {
		m := &droverv1.Member{Id: string(server.ID), Address: string(server.Address), Voter: server.Suffrage == raft.Voter, Leader: server.ID == leaderID}
		response.Members = append(response.Members, m)
		probes.Go(func() {
			_, err := n.probe(ctx, m.Id, m.Address)
			m.Reachable = err == nil
		})
	}
	probes.Wait()
	return response
}

func (c control) ListMembers(ctx context.Context, _ *droverv1.ListMembersRequest) (*droverv1.ListMembersResponse, error) {
	return c.node.members(ctx), nil
}

// reconfigure asks raft for a change that it may refuse.
func (l *leader) reconfigure(change func() raft.Future) error {
	if err := l.node.await(change); errors.Is(err, raft.ErrNotLeader) || errors.Is(err, raft.ErrLeadershipLost) {
		return unavailable(err)
	} else if err != nil {
		return impossiblef("%v", err)
	}
	return nil
}

func (c control) AddMember(ctx context.Context, request *droverv1.AddMemberRequest) (*droverv1.ListMembersResponse, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.ListMembersResponse, error) {
		n, id, address := l.node, raft.ServerID(request.Id), raft.ServerAddress(request.Address)
		if err := CheckMember(request.Id, request.Address); err != nil {
			return nil, invalidf("%v", err)
		}
		servers := n.raft.GetConfiguration().Configuration().Servers
		known := slices.ContainsFunc(servers, func(s raft.Server) bool { return s.ID == id })
		if joining, err := n.probe(ctx, request.Id, request.Address); err != nil {
			return nil, impossiblef("server %s must be running at %s first, started with --join: %v", id, address, err)
		} else if max(joining.Format, 1) < l.machine.Format() {
			return nil, impossiblef("server %s runs an older Drover, which cannot follow this cluster's log; upgrade it first", id)
		} else if joining.LastIndex > 0 && !known {
			return nil, impossiblef("server %s has a raft log already; start it with --join and an empty --data-dir", id)
		}
		// A voter that is behind would count against the quorum at once.
		if err := l.reconfigure(func() raft.Future { return n.raft.AddNonvoter(id, address, 0, 0) }); err != nil {
			return nil, err
		}
		for goal := n.raft.LastIndex(); ; {
			if joining, err := n.probe(ctx, request.Id, request.Address); err == nil && joining.LastIndex >= goal {
				break
			} else if link.Sleep(ctx, 100*time.Millisecond) != nil {
				return nil, impossiblef("server %s has not caught up, and stays a non-voter; add it again later", id)
			}
		}
		if err := l.reconfigure(func() raft.Future { return n.raft.AddVoter(id, address, 0, 0) }); err != nil {
			return nil, err
		}
		n.config.Log.Info("added a server", "id", request.Id, "by", link.CallerOf(ctx).Name)
		return n.members(ctx), nil
	})
}

func (c control) RemoveMember(ctx context.Context, request *droverv1.RemoveMemberRequest) (*droverv1.ListMembersResponse, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.ListMembersResponse, error) {
		n, found, voters, up := l.node, false, 0, 0
		for _, m := range n.members(ctx).Members {
			if m.Id == request.Id {
				found = true
			} else if m.Voter {
				if voters++; m.Reachable {
					up++
				}
			}
		}
		switch {
		case !found:
			return nil, connect.NewError(connect.CodeNotFound, fmt.Errorf("no server has the ID %q", request.Id))
		case up <= voters/2:
			return nil, impossiblef("without %s, %d of %d voters would be up, which is no quorum", request.Id, up, voters)
		case request.Id == n.config.ID:
			n.HandOver()
			return nil, errNoLeader // the caller tries again, with the new leader
		}
		if err := l.reconfigure(func() raft.Future { return n.raft.RemoveServer(raft.ServerID(request.Id), 0, 0) }); err != nil {
			return nil, err
		}
		n.config.Log.Info("removed a server", "id", request.Id, "by", link.CallerOf(ctx).Name)
		return n.members(ctx), nil
	})
}

type streamWriter func([]byte) error

func (w streamWriter) Write(p []byte) (int, error) {
	for part := range slices.Chunk(p, machine.ChunkSize) {
		if err := w(part); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (c control) SaveSnapshot(ctx context.Context, _ *droverv1.SaveSnapshotRequest, stream *connect.ServerStream[droverv1.SaveSnapshotResponse]) error {
	snapshot, err := leading(ctx, c, func(_ context.Context, l *leader) (*machine.Snapshot, error) {
		if err := l.node.await(func() raft.Future { return l.node.raft.Barrier(0) }); err != nil {
			return nil, unavailable(err)
		}
		return l.machine.Snapshot()
	})
	if err != nil {
		return err
	}
	return snapshot.Write(streamWriter(func(p []byte) error { return stream.Send(&droverv1.SaveSnapshotResponse{Data: p}) }))
}

// errorFuture is a call to raft that has its outcome already.
type errorFuture struct{ err error }

func (f errorFuture) Error() error { return f.err }

func (c control) RestoreSnapshot(ctx context.Context, request *droverv1.RestoreSnapshotRequest) (*droverv1.RestoreSnapshotResponse, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.RestoreSnapshotResponse, error) {
		if unfinished, _, _ := l.queueState(nil); len(unfinished) > 0 && l.describe(unfinished[0], 0).State != "paused" {
			return nil, impossiblef("migration %d is running; pause or cancel it first", unfinished[0])
		}
		// Raft panics on a snapshot that the machine refuses, so try it on a spare one.
		spare := machine.New()
		if err := spare.Restore(request.Data); err != nil {
			return nil, invalidf("%v", err)
		}
		spare.Distrust()
		var data bytes.Buffer
		snapshot, err := spare.Snapshot()
		if err = cmp.Or(err, snapshot.Write(&data)); err != nil {
			return nil, err
		}
		meta := &raft.SnapshotMeta{Version: raft.SnapshotVersionMax, Size: int64(data.Len())}
		if err := l.reconfigure(func() raft.Future { return errorFuture{l.node.raft.Restore(meta, &data, 0)} }); err != nil {
			return nil, err
		}
		l.node.config.Log.Info("restored a snapshot", "by", link.CallerOf(ctx).Name)
		return &droverv1.RestoreSnapshotResponse{}, nil
	})
}
