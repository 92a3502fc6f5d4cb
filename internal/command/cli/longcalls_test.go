package cli

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/progress"
)

// screen tells when it shows a scan.
type screen struct {
	text      strings.Builder
	showsScan func()
}

func (s *screen) Write(p []byte) (int, error) {
	if strings.Contains(string(p), "Scanning") {
		s.showsScan()
	}
	return s.text.Write(p)
}

// scanningServer answers about the one call whose ID it has seen.
type scanningServer struct{ id atomic.Pointer[string] }

func (s *scanningServer) Progress(_ context.Context, request *droverv1.ProgressRequest) (*droverv1.ProgressResponse, error) {
	if id := s.id.Load(); id == nil || *id != request.Id {
		return &droverv1.ProgressResponse{}, nil
	}
	return &droverv1.ProgressResponse{Phase: &droverv1.Phase{Name: progress.Scanning, Done: 1200}}, nil
}

func TestALongCallShowsItsProgressAndLeavesNoTrace(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()

	shown := make(chan struct{})
	terminal := &screen{showsScan: sync.OnceFunc(func() { close(shown) })}
	line := &statusLine{out: terminal, width: func() int { return 22 }}

	scanning := &scanningServer{}
	mux := http.NewServeMux()
	mux.Handle(droverv1.NewProgressServiceHandler(scanning))
	mux.HandleFunc(droverv1.ControlServicePlanProcedure, func(_ http.ResponseWriter, r *http.Request) {
		scanning.id.Store(new(r.Header.Get(link.ProgressHeader)))
		select {
		case <-shown:
		case <-ctx.Done():
		}
	})
	server := httptest.NewServer(mux)
	defer server.Close()

	request, err := http.NewRequestWithContext(ctx, http.MethodPost, server.URL+droverv1.ControlServicePlanProcedure, http.NoBody)
	if err != nil {
		t.Fatal(err)
	}
	response, err := withProgress(server.Client(), server.URL, line).Do(request)
	if err != nil {
		t.Fatal(err)
	}
	_ = response.Body.Close() // it is empty

	got := terminal.text.String()
	if !strings.Contains(got, "Scanning: 1,200 files"+eraseLine) || !strings.HasSuffix(got, eraseLine) {
		t.Errorf("want a line that is cut to the width, and erased at the end; got %q", got)
	}
}
