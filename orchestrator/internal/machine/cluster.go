package machine

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/orchestrator/internal/statev1"
)

// maxRevocations bounds a list that every heartbeat carries.
const maxRevocations = 1000

func (m *Machine) revoke(c *statev1.Command) error {
	if len(m.state.Revocations) >= maxRevocations {
		return refuse(ErrState, "%d credentials have been revoked already; make a new CA", maxRevocations)
	}

	m.state.Revocations = append(m.state.Revocations, c.GetRevoke())
	return nil
}

// Adopt prepares a saved state to replace a cluster's. The cluster keeps its name, its format and its revocations.
func (m *Machine) Adopt(cluster *statev1.State) {
	m.mu.Lock()
	defer m.mu.Unlock()

	m.state.Cluster = cluster.Cluster
	m.state.Format = max(m.state.Format, cluster.Format)

	saved := m.state.Revocations
	m.state.Revocations = slices.Clone(cluster.Revocations)
	for i, r := range saved {
		known := i < len(cluster.Revocations) && proto.Equal(r, cluster.Revocations[i])
		if !known {
			m.state.Revocations = append(m.state.Revocations, r)
		}
	}
}
