package modeltest

import (
	"context"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
)

const (
	pollInterval = 200 * time.Millisecond
	// forever is far longer than any downtime, on the fake clock.
	forever = 5 * time.Minute
)

// ask is a call of the operator, tried again while the server cannot take it.
func ask[Q, A proto.Message](w *world, method func(droverv1.ControlServiceHandler, context.Context, Q) (A, error), request Q) (A, error) {
	ctx, cancel := context.WithTimeout(context.Background(), forever)
	defer cancel()

	for {
		s := w.currentServer()
		handle := func(ctx context.Context, request Q) (A, error) { return method(s.node.Control(), ctx, request) }
		answer, err := send(ctx, wire{&process{}, &s.process}, handle, request)
		if ctx.Err() != nil {
			w.t.Fatalf("stuck: no answer to %T %v: %v", request, request, err)
		}

		code := connect.CodeOf(err)
		if code != connect.CodeUnavailable && code != connect.CodeAborted {
			return answer, err
		}
		time.Sleep(pollInterval)
	}
}

func (w *world) requestID() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return fmt.Sprint(w.next())
}

func (w *world) awaitDisks() {
	offline := func(d *droverv1.Disk) bool { return !d.Online }
	for began := time.Now(); ; time.Sleep(pollInterval) {
		listed, err := ask(w, droverv1.ControlServiceHandler.ListDisks, &droverv1.ListDisksRequest{})
		if len(listed.GetDisks()) == len(w.disks) && !slices.ContainsFunc(listed.Disks, offline) {
			return
		}
		if time.Since(began) > forever {
			w.t.Fatalf("stuck: the disks do not come online: %v %v", listed, err)
		}
	}
}

func (w *world) status(id uint64) *droverv1.Migration {
	status, err := ask(w, droverv1.ControlServiceHandler.Status, &droverv1.StatusRequest{Id: id, MaxProblems: 1000})
	if err != nil {
		w.t.Fatalf("status of migration %d: %v", id, err)
	}
	return status.Migrations[0]
}

func (w *world) chooseOptions() *droverv1.Options {
	return &droverv1.Options{
		TrustReplicas: w.script.IntN(3) == 0 && enabled(trust),
		VerifyMedia:   w.script.IntN(3) == 0,
		WholeItems:    w.script.IntN(3) == 0,
		KeepFree:      new(0.0),
	}
}

// submit starts the episode's migration, or gives it other options if it has not ended.
func (w *world) submit(e *episode, options *droverv1.Options) (*droverv1.Migration, error) {
	w.locked(func() { w.logf("operator: %s, with options {%v}", e.goal.text, options) })
	e.trusting = e.trusting || options.TrustReplicas

	request := &droverv1.SubmitRequest{Goal: e.goal.request, Options: options, RequestId: w.requestID()}
	return ask(w, droverv1.ControlServiceHandler.Submit, request)
}

// steer returns the migration's state afterwards, or "" if it had ended before.
func (w *world) steer(e *episode, action droverv1.SteerRequest_Action) string {
	w.locked(func() { w.interrupt("operator: " + action.String()) })
	request := &droverv1.SteerRequest{Id: e.id, Action: action, RequestId: w.requestID()}
	migration, err := ask(w, droverv1.ControlServiceHandler.Steer, request)
	if err != nil && connect.CodeOf(err) != connect.CodeFailedPrecondition {
		w.t.Fatalf("%v: %v", action, err)
	}

	w.locked(func() { w.interrupt(fmt.Sprintf("operator: the state is %q", migration.GetState())) })
	return migration.GetState()
}

// chooseCommand returns a cancel, or a pause that ends with the same options or with others.
func (w *world) chooseCommand(e *episode) func() {
	kind := pick(w.script, []string{cancels, pauses, replans, replans})
	lasts := upTo(w.script, 3*time.Second)
	options := w.chooseOptions()

	return func() {
		if !enabled(kind) {
			return
		}
		if kind == cancels {
			w.steer(e, droverv1.SteerRequest_ACTION_CANCEL)
			return
		}
		if w.steer(e, droverv1.SteerRequest_ACTION_PAUSE) != "paused" {
			return
		}

		w.waitOut(lasts)
		if kind == replans {
			migration, err := w.submit(e, options)
			if err != nil || migration.Id != e.id {
				w.t.Fatalf("the same goal did not resume migration %d: %v %v", e.id, migration, err)
			}
		}
		w.steer(e, droverv1.SteerRequest_ACTION_RESUME)
	}
}
