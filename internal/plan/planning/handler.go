package planning

import (
	"context"
	"errors"
	"net/http"
	"runtime"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
)

// These bound a request's memory, beside the size and time that link.Rules allows it.
const (
	// maxEntries counts the entries of all lists, and also the new copies that a target asks for.
	maxEntries     = 1_000_000
	maxNameBytes   = 255
	maxItemBytes   = 4096
	maxAnswerBytes = 64 << 20

	maxWorkers, maxWaiting = 4, 32
	// waitTime is short, so that a client soon tries another server.
	waitTime = 5 * time.Second
	// wireTime is how long a slow caller may keep a worker, to send its request or to take the answer.
	wireTime = 20 * time.Second
)

// Handler serves the PlanningService behind a link.Guard. Each role works on at
// most half the processors, so viewers leave the rest to raft and to operators.
func Handler() (path string, _ http.Handler) {
	path, next := droverv1.NewPlanningServiceHandler(service{}, link.Uncompressed,
		connect.WithCodec(binaryCodec{}), connect.WithCodec(jsonCodec("json")), connect.WithCodec(jsonCodec("json; charset=utf-8")),
		connect.WithReadMaxBytes(int(link.Rules[droverv1.PlanningServiceScheduleProcedure].MaxBytes)),
		connect.WithInterceptors(connect.UnaryInterceptorFunc(coded)))

	// On a small machine, the commands set GOMAXPROCS above the number of cores.
	processors := min(runtime.GOMAXPROCS(0), runtime.NumCPU())
	workers := min(max(processors/2, 1), maxWorkers)
	viewers := newGate(next, workers, maxWaiting)
	operators := newGate(next, workers, maxWaiting)

	return path, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if link.CallerOf(r.Context()).Role == pki.Operator {
			operators.ServeHTTP(w, r)
			return
		}
		viewers.ServeHTTP(w, r)
	})
}

// gate admits a request before its body is read, so those that wait take no memory.
type gate struct {
	next             http.Handler
	working, present chan struct{}
}

func newGate(next http.Handler, workers, waiting int) *gate {
	return &gate{next, make(chan struct{}, workers), make(chan struct{}, workers+waiting)}
}

func (g *gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	refuse := func() {
		link.Discard(w, r.Body)
		link.Refuse(w, r, connect.CodeUnavailable, "this server is busy with other planning requests")
	}
	select {
	case g.present <- struct{}{}:
		defer func() { <-g.present }()
	default:
		refuse()
		return
	}
	select {
	case g.working <- struct{}{}:
		defer func() { <-g.working }()
	case <-time.After(waitTime):
		refuse()
		return
	case <-r.Context().Done():
		refuse()
		return
	}
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(wireTime)) // not every connection has deadlines
	if deadline, ok := r.Context().Deadline(); ok {
		_ = control.SetWriteDeadline(deadline.Add(wireTime))
	}
	g.next.ServeHTTP(w, r)
}

// limitError is a request that is sound, but too large for a server.
type limitError string

func (e limitError) Error() string { return string(e) }

const (
	errManyEntries limitError = "the request's lists have more than the limit of 1,000,000 entries"
	errManyCopies  limitError = "the target asks for more than the limit of 1,000,000 copies, or 64 MiB of names"
	errLongName    limitError = "a name is longer than the limit of 255 bytes, or 4,096 for an item"
	errLongAnswer  limitError = "the answer is larger than the limit of 64 MiB, or lists more than 1,000,000 entries"
)

// coded gives errors their codes, and holds back an answer that is too large.
func coded(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		if refused(request.Any().(proto.Message)) {
			return nil, connect.NewError(connect.CodeResourceExhausted, errManyEntries)
		}
		response, err := next(ctx, request)
		if err == nil && proto.Size(response.Any().(proto.Message)) > maxAnswerBytes {
			err = errLongAnswer
		}
		if err == nil {
			return response, nil
		} else if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			return nil, connect.NewError(connect.CodeDeadlineExceeded, errors.New("the request ran out of time"))
		} else if ctx.Err() != nil {
			return nil, ctx.Err()
		} else if _, tooLarge := errors.AsType[limitError](err); tooLarge {
			return nil, connect.NewError(connect.CodeResourceExhausted, err)
		}
		invalid := connect.NewError(connect.CodeInvalidArgument, errors.New(link.Text(err.Error())))
		if e, ok := errors.AsType[*EntryError](err); ok {
			if detail, err := connect.NewErrorDetail(&droverv1.BadEntry{List: e.List, Index: uint32(e.Index), Reason: link.Text(e.Reason)}); err == nil {
				invalid.AddDetail(detail)
			}
		}
		return nil, invalid
	}
}
