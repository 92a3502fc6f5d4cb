package cli

import (
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
)

// longCalls may scan the disks, or wait for them to be tidied, before they answer.
var longCalls = []string{
	droverv1.ControlServicePlanProcedure,
	droverv1.ControlServiceSubmitProcedure,
	droverv1.ControlServiceLayoutProcedure,
	droverv1.ControlServiceListDisksProcedure,
	droverv1.ControlServiceSyncDirectoryProcedure,
	droverv1.ControlServiceSteerProcedure,
}

// progressClient shows how far a long call has got, until its answer begins to arrive.
type progressClient struct {
	next connect.HTTPClient
	ask  droverv1.ProgressServiceClient
	line *statusLine
}

func withProgress(next connect.HTTPClient, url string, line *statusLine) connect.HTTPClient {
	return progressClient{next: next, ask: droverv1.NewProgressServiceClient(next, url, link.Plain), line: line}
}

func (c progressClient) Do(request *http.Request) (*http.Response, error) {
	if !slices.Contains(longCalls, request.URL.Path) {
		return c.next.Do(request)
	}

	id := rand.Text()
	request = request.Clone(request.Context())
	request.Header.Set(link.ProgressHeader, id)

	stop := c.line.follow(request.Context(), func(ctx context.Context) *droverv1.Phase { return c.phaseOf(ctx, id) })
	defer stop()
	return c.next.Do(request)
}

// phaseOf returns nil if the server is slow, is away, or is too old to say.
func (c progressClient) phaseOf(ctx context.Context, id string) *droverv1.Phase {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()

	answer, _ := c.ask.Progress(ctx, &droverv1.ProgressRequest{Id: id}) // the call itself reports any trouble
	return answer.GetPhase()
}
