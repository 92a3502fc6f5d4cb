package link

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"

	"connectrpc.com/connect"
	"golang.org/x/sync/semaphore"

	"github.com/drover/drover/internal/pki"
)

// share is one role's room for heavy requests. Each role has its own, so viewers cannot keep an operator out.
type share struct {
	places chan struct{}
	// uploads bounds the bytes of the requests that are still arriving.
	uploads *semaphore.Weighted
}

func newShares() map[pki.Role]*share {
	return map[pki.Role]*share{
		pki.Operator: {places: make(chan struct{}, 4), uploads: semaphore.NewWeighted(8 * large)},
		pki.Viewer:   {places: make(chan struct{}, 2), uploads: semaphore.NewWeighted(2 * large)},
	}
}

// serve gives a request a place only once all of it has arrived, so a slow sender holds none.
func (s *share) serve(w http.ResponseWriter, r *http.Request, next http.Handler) {
	body, err := s.receive(r.Body)
	if err != nil {
		Discard(w, r.Body)
		Refuse(w, r, uploadCode(err), "read the request: %v", err)
		return
	}

	select {
	case s.places <- struct{}{}:
		defer func() { <-s.places }()
	default:
		Refuse(w, r, connect.CodeUnavailable, "%d scans or plans are running already for this role", cap(s.places))
		return
	}

	r.Body = io.NopCloser(&body)
	next.ServeHTTP(w, r)
}

var errManyUploads = errors.New("too many large requests are arriving at once")

// receive reads a body in parts, which are freed as the handler reads them.
func (s *share) receive(body io.Reader) (parts net.Buffers, err error) {
	const partSize = 64 << 10

	var held int64
	defer func() { s.uploads.Release(held) }()

	for s.uploads.TryAcquire(partSize) {
		held += partSize

		part, err := io.ReadAll(io.LimitReader(body, partSize))
		if err != nil {
			return nil, err
		}
		parts = append(parts, part)
		if len(part) < partSize {
			return parts, nil
		}
	}
	return nil, errManyUploads
}

func uploadCode(err error) connect.Code {
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return connect.CodeResourceExhausted
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return connect.CodeDeadlineExceeded
	}
	return connect.CodeUnavailable
}
