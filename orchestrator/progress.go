package orchestrator

import (
	"context"
	"net/http"
	"sync"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/progress"
)

const maxProgressID = 64

// followedCalls holds the calls under way whose callers want to know how far they are.
type followedCalls struct {
	mu   sync.Mutex
	byID map[string]*followedCall
}

type followedCall struct {
	tracker progress.Tracker
	// waitsForDriver is set if the driver does the work, as it does to cancel a migration.
	waitsForDriver bool
}

// serve follows a request while next answers it, if the request asks for that.
func (f *followedCalls) serve(w http.ResponseWriter, r *http.Request, next http.Handler) {
	id := r.Header.Get(link.ProgressHeader)
	if id == "" || len(id) > maxProgressID {
		next.ServeHTTP(w, r)
		return
	}

	call := &followedCall{waitsForDriver: r.URL.Path == droverv1.ControlServiceSteerProcedure}
	f.add(id, call)
	defer f.remove(id, call)

	next.ServeHTTP(w, r.WithContext(progress.With(r.Context(), &call.tracker)))
}

func (f *followedCalls) add(id string, call *followedCall) {
	f.mu.Lock()
	defer f.mu.Unlock()

	if f.byID == nil {
		f.byID = map[string]*followedCall{}
	}
	f.byID[id] = call
}

// remove leaves a later attempt at the same call alone.
func (f *followedCalls) remove(id string, call *followedCall) {
	f.mu.Lock()
	defer f.mu.Unlock()

	if f.byID[id] == call {
		delete(f.byID, id)
	}
}

func (f *followedCalls) find(id string) *followedCall {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.byID[id]
}

// Progress tells how far another call has got.
func (c control) Progress(ctx context.Context, request *droverv1.ProgressRequest) (*droverv1.ProgressResponse, error) {
	return leading(ctx, c, request, (*leader).progress)
}

func (l *leader) progress(_ context.Context, request *droverv1.ProgressRequest) (*droverv1.ProgressResponse, error) {
	call := l.node.followed.find(request.Id)
	switch {
	case call == nil:
		return &droverv1.ProgressResponse{}, nil
	case call.waitsForDriver:
		return &droverv1.ProgressResponse{Phase: l.driver.Phase()}, nil
	}
	return &droverv1.ProgressResponse{Phase: call.tracker.Current()}, nil
}
