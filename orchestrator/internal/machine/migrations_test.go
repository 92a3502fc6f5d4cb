package machine

import (
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func TestAskingAgainReplansUnlessOnlyGentleChanges(t *testing.T) {
	m := New()
	apply(t, m, migration(1)[1:3]...)

	for i, step := range []struct {
		options *droverv1.Options
		replans bool
	}{
		{&droverv1.Options{Gentle: true}, false},
		{&droverv1.Options{}, false},
		{&droverv1.Options{Gentle: true, Subvolumes: true}, true},
	} {
		before := Head(m.state).Revision
		again := &statev1.Migration{Fingerprint: Head(m.state).Fingerprint, Options: step.options}
		apply(t, m, &statev1.Command{Kind: &statev1.Command_Submit{Submit: again}})

		head := Head(m.state)
		if head.Options.GetGentle() != step.options.Gentle {
			t.Errorf("step %d: the options are %v, want %v", i, head.Options, step.options)
		}
		if replans := head.Revision != before; replans != step.replans {
			t.Errorf("step %d: the migration replans: %v, want %v", i, replans, step.replans)
		}
	}
}
