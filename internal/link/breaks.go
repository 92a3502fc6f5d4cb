package link

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"

	"connectrpc.com/connect"
)

// MarkBreaks codes a call as unavailable if its connection fails. [IsBreak] recognises such an error.
// Left to itself, connect takes a reset for a cancellation, and an answer that is cut short for a bad one.
func MarkBreaks(client connect.HTTPClient) connect.HTTPClient { return breakMarker{send: client.Do} }

// IsBreak reports whether a call failed because its connection did. The peer may have carried it out.
func IsBreak(err error) bool {
	_, is := errors.AsType[breakError](err)
	return is
}

type breakError struct{ error }

// Unwrap hides io.EOF, which connect would take for the proper end of a stream.
func (e breakError) Unwrap() error {
	if errors.Is(e.error, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return e.error
}

// asBreak marks err as a break, unless the caller has given the call up or the peer has aborted it.
func asBreak(ctx context.Context, err error) error {
	// The method and the URL say nothing to a user.
	cause := err
	if failed, ok := errors.AsType[*url.Error](err); ok {
		cause = failed.Err
	}

	if ctx.Err() != nil || isAborted(cause) {
		return err
	}
	return connect.NewError(connect.CodeUnavailable, breakError{cause})
}

// isAborted reports whether one HTTP/2 stream was reset on a sound connection. net/http exports no type for that.
func isAborted(err error) bool { return strings.HasPrefix(err.Error(), "stream error: ") }

type breakMarker struct {
	send func(*http.Request) (*http.Response, error)
}

func (m breakMarker) Do(request *http.Request) (*http.Response, error) {
	response, err := m.send(request)
	if err != nil {
		return nil, asBreak(request.Context(), err)
	}

	response.Body = markedBody{ReadCloser: response.Body, ctx: request.Context()}
	return response, nil
}

type markedBody struct {
	io.ReadCloser
	ctx context.Context
}

func (b markedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == nil || errors.Is(err, io.EOF) {
		return n, err
	}
	return n, asBreak(b.ctx, err)
}
