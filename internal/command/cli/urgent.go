package cli

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/drover/drover/api/droverv1"
)

// handToRunning submits an urgent goal to the process that is moving data with this state folder.
func (m *move) handToRunning(ctx context.Context, request *droverv1.PlanRequest) error {
	var own string
	note := func(f *pflag.Flag) {
		if f.Changed {
			own = f.Name
		}
	}
	m.host.set.VisitAll(note)
	m.etcd.Set.VisitAll(note)
	if own != "" {
		return badf("another droverctl is moving data, and would do this with its own settings; leave out --%s, or stop that one first", own)
	}

	return m.withOnce(ctx, toScan, nil, func(s *session) error {
		if s.hosting() {
			return errRunEnded // this session would move nothing
		}
		return m.carryOut(ctx, s, request)
	})
}
