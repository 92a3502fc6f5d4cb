package execute

import (
	"context"
	"slices"
	"testing"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// recording notes the grants of a world's transfers. Its disks rotate, if it says so.
type recording struct {
	*world
	rotates bool
	grants  []*linkv1.Grant
}

func (r *recording) Record(disk string) *statev1.Disk {
	return &statev1.Disk{Name: disk, Slots: 1, Rotates: r.rotates}
}

func (r *recording) Transfer(ctx context.Context, from, to string, job uint64, grant *linkv1.Grant, request *linkv1.TransferRequest) ([]*linkv1.Arrival, error) {
	if !grant.Seal {
		r.grants = append(r.grants, grant)
	}
	return r.world.Transfer(ctx, from, to, job, grant, request)
}

func (w *world) dispatchRecording(rotates bool) []*linkv1.Grant {
	r := &recording{world: w, rotates: rotates}
	executor := w.executor()
	executor.Agents = r
	executor.Disks = r

	ctx, run := w.newRun(executor)
	_, err := run.Dispatch(ctx)
	w.must(err)
	return r.grants
}

func TestANewPassSendsOnlyWhatIsNotStaged(t *testing.T) {
	for name, c := range map[string]struct {
		staged     int64
		meanwhile  func(*world)
		wantOffset int64
	}{
		"the rest of the file":             {3, func(*world) {}, 3},
		"all, if the source has changed":   {3, func(w *world) { w.file("a").edit() }, 0},
		"all, if another migration ran":    {3, func(w *world) { w.pass.GaveWayAfter = 1 }, 0},
		"all, if the seal has refused all": {fileSize, func(*world) {}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, moveToB, func(w *world) {
				arrival := &linkv1.Arrival{Source: w.file("a").proof(true)}
				w.addEvidence(&statev1.Evidence{Disk: numberOf("b"), Kind: statev1.Evidence_KIND_RANGE, Bytes: c.staged, Arrival: arrival})
				c.meanwhile(w)

				before := w.LastPass()
				w.pass.Number++
				w.pass.Dossiers = map[uint32]*statev1.Dossier{}
				w.must(w.executor().KeepStaged(w.t.Context(), before, w.plan))

				grants := w.dispatchRecording(false)
				if len(grants) != 1 || grants[0].Pieces[0].Offset != c.wantOffset {
					w.t.Errorf("the grants are %v", grants)
				}
				w.wantOn("f", "b")
			})
		})
	}
}

func TestSpansAreCutFromAPiece(t *testing.T) {
	covered := spans{}.with(span{40, 50}).with(span{0, 10}).with(span{20, 30}).with(span{30, 40})

	for _, c := range []struct {
		piece planner.Piece
		want  []planner.Piece
	}{
		{planner.Piece{Length: 60}, []planner.Piece{{Offset: 10, Length: 10}, {Offset: 50, Length: 10}}},
		{planner.Piece{Offset: 5, Length: 10}, []planner.Piece{{Offset: 10, Length: 5}}},
		{planner.Piece{Offset: 55, Length: 10}, []planner.Piece{{Offset: 55, Length: 10}}},
		{planner.Piece{Offset: 25, Length: 25}, nil},
	} {
		if got := covered.cutFrom(c.piece); !slices.Equal(got, c.want) {
			t.Errorf("%v leaves %v, want %v", c.piece, got, c.want)
		}
	}
}

func TestOnlyAHardDiskIsToldWhatComesNext(t *testing.T) {
	for _, rotates := range []bool{false, true} {
		inWorld(t, moveToB, func(w *world) {
			w.cutInTwo()

			grants := w.dispatchRecording(rotates)

			isTold := len(grants[0].Next) == 1 && grants[0].Next[0].Offset == fileSize/2
			if isTold != rotates || len(grants[1].Next) > 0 {
				w.t.Errorf("rotates is %v, and the grants are %v", rotates, grants)
			}
		})
	}
}
