// Package problem words what goes wrong: the problems that a migration lists, and the errors that the API answers with.
package problem

import (
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
)

// maxReason bounds a reason, in bytes.
const maxReason = 1000

// With returns a problem with an item. For a problem with a whole disk or job, the item is "".
func With(item, reason string) *droverv1.Problem {
	reason = reason[:min(len(reason), maxReason)]
	return &droverv1.Problem{Item: []byte(item), Reason: link.Text(reason)}
}

// WithEach returns a problem for each name of one file.
func WithEach[Name string | []byte](names []Name, reason string) (problems []*droverv1.Problem) {
	for _, name := range names {
		problems = append(problems, With(string(name), reason))
	}
	return problems
}

// Invalid refuses a request that is wrong in itself.
func Invalid(format string, args ...any) error {
	return coded(connect.CodeInvalidArgument, format, args...)
}

// InvalidRow refuses a target for one of its rows.
func InvalidRow(line int32, format string, args ...any) error {
	refusal := coded(connect.CodeInvalidArgument, format, args...)

	detail, err := connect.NewErrorDetail(&droverv1.BadRow{Line: uint32(line)})
	if err == nil {
		refusal.AddDetail(detail)
	}
	return refusal
}

// Impossible refuses a request that the present state does not allow.
func Impossible(format string, args ...any) error {
	return coded(connect.CodeFailedPrecondition, format, args...)
}

// NotFound refuses a request that names something unknown.
func NotFound(format string, args ...any) error { return coded(connect.CodeNotFound, format, args...) }

// Aborted reports that another process failed at its part of a request.
func Aborted(format string, args ...any) error { return coded(connect.CodeAborted, format, args...) }

// Fault reports a disk's own failure, which is tried again only a few times.
func Fault(reason string) error { return coded(connect.CodeInternal, "%s", reason) }

// Unavailable marks an error after which the caller should try again.
func Unavailable(err error) error { return connect.NewError(connect.CodeUnavailable, err) }

func coded(code connect.Code, format string, args ...any) *connect.Error {
	return connect.NewError(code, errors.New(link.Text(fmt.Sprintf(format, args...))))
}
