package orchestrator

import (
	"context"
	"fmt"
	"net"
	"regexp"
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/consensus"
	"github.com/drover/drover/orchestrator/internal/problem"
)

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

func (c control) ListMembers(ctx context.Context, _ *droverv1.ListMembersRequest) (*droverv1.ListMembersResponse, error) {
	return c.node.members(ctx), nil
}

func (n *Node) members(ctx context.Context) *droverv1.ListMembersResponse {
	leaderID, _ := n.consensus.Leader()
	response := &droverv1.ListMembersResponse{}

	last := n.consensus.LastIndex()
	for _, server := range n.probeAll(ctx) {
		m := &droverv1.Member{Id: server.ID, Address: server.Address, Voter: server.Voter, Leader: server.ID == leaderID}
		if server.probe != nil {
			m.Reachable = true
			m.Lag = last - min(server.probe.LastIndex, last)
		}
		response.Members = append(response.Members, m)
	}
	return response
}

func (c control) AddMember(ctx context.Context, request *droverv1.AddMemberRequest) (*droverv1.ListMembersResponse, error) {
	return leading(ctx, c, request, (*leader).addMember)
}

func (l *leader) addMember(ctx context.Context, request *droverv1.AddMemberRequest) (*droverv1.ListMembersResponse, error) {
	n := l.node
	server := consensus.Server{ID: request.Id, Address: request.Address}
	if err := n.checkJoining(ctx, server); err != nil {
		return nil, err
	}

	// A voter that is behind would count against the quorum at once.
	if err := n.consensus.Add(server); err != nil {
		return nil, err
	}
	if err := n.awaitCatchUp(ctx, server); err != nil {
		return nil, err
	}

	server.Voter = true
	if err := n.consensus.Add(server); err != nil {
		return nil, err
	}

	n.config.Log.Info("added a server", "id", request.Id, "by", link.CallerOf(ctx).Name)
	return n.members(ctx), nil
}

func (n *Node) checkJoining(ctx context.Context, server consensus.Server) error {
	if err := CheckMember(server.ID, server.Address); err != nil {
		return problem.Invalid("%v", err)
	}
	known := slices.ContainsFunc(n.consensus.Servers(), func(s consensus.Server) bool { return s.ID == server.ID })

	joining, err := n.probe(ctx, server)
	switch {
	case err != nil:
		return problem.Impossible("server %s must be running at %s first, started with --join: %v", server.ID, server.Address, err)
	case max(joining.Format, 1) < n.machine.Format():
		return problem.Impossible("server %s runs an older Drover, which cannot follow this cluster's log; upgrade it first", server.ID)
	case joining.LastIndex > 0 && !known:
		return problem.Impossible("server %s has a raft log already; start it with --join and an empty --data-dir", server.ID)
	}
	return nil
}

func (n *Node) awaitCatchUp(ctx context.Context, server consensus.Server) error {
	last := n.consensus.LastIndex()
	for {
		joining, err := n.probe(ctx, server)
		if err == nil && joining.LastIndex >= last {
			return nil
		}
		if link.Sleep(ctx, 100*time.Millisecond) != nil {
			return problem.Impossible("server %s has not caught up, and stays a non-voter; add it again later", server.ID)
		}
	}
}

func (c control) RemoveMember(ctx context.Context, request *droverv1.RemoveMemberRequest) (*droverv1.ListMembersResponse, error) {
	return leading(ctx, c, request, (*leader).removeMember)
}

func (l *leader) removeMember(ctx context.Context, request *droverv1.RemoveMemberRequest) (*droverv1.ListMembersResponse, error) {
	n := l.node
	if err := checkLeaving(request.Id, n.members(ctx).Members); err != nil {
		return nil, err
	}
	if request.Id == n.config.ID {
		n.HandOver()
		return nil, errNoLeader // the caller tries again, with the new leader
	}

	if err := n.consensus.Remove(request.Id); err != nil {
		return nil, err
	}
	n.config.Log.Info("removed a server", "id", request.Id, "by", link.CallerOf(ctx).Name)
	return n.members(ctx), nil
}

// checkLeaving fails unless the server is a member, and the others have a quorum without it.
func checkLeaving(id string, members []*droverv1.Member) error {
	if !slices.ContainsFunc(members, func(m *droverv1.Member) bool { return m.Id == id }) {
		return problem.NotFound("no server has the ID %q", id)
	}

	var voters, up int
	for _, m := range members {
		if m.Id == id || !m.Voter {
			continue
		}

		voters++
		if m.Reachable {
			up++
		}
	}
	if up <= voters/2 {
		return problem.Impossible("without %s, %d of %d voters would be up, which is no quorum", id, up, voters)
	}
	return nil
}
