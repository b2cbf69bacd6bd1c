package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"syscall"
	"unicode"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/protoadapt"

	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/daemon/hosting"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
	"github.com/neat-go/neat/selection"
)

var errDraining = status.Error(codes.Unavailable, "the daemon is stopping: try again when it is back")

// ended returns the status of a call whose context has ended.
func ended(ctx context.Context) error { return status.FromContextError(ctx.Err()).Err() }

func invalidf(format string, args ...any) error {
	return failure(codes.InvalidArgument, fmt.Errorf(format, args...))
}

func failure(code codes.Code, cause error) error { return status.Error(code, errorText(cause.Error())) }

func failureWith(code codes.Code, cause error, details protoadapt.MessageV1) error {
	detailed, err := status.New(code, errorText(cause.Error())).WithDetails(details)
	if err != nil {
		return failure(code, cause)
	}
	return detailed.Err()
}

// errorText fits a message into a trailer, and makes it safe to print.
func errorText(message string) string {
	var safe strings.Builder
	for _, r := range message {
		switch {
		case safe.Len() >= maxErrorText:
			return safe.String() + "..."
		case r == '\n':
			safe.WriteString("; ")
		case unicode.IsGraphic(r):
			safe.WriteRune(r)
		default:
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return safe.String()
}

// A budget is the number of bytes that are left for a message.
type budget int

// fit returns the leading messages that the budget has room for.
func fit[M proto.Message](room *budget, messages []M) []M {
	for i, message := range messages {
		if !room.take(message) {
			return messages[:i]
		}
	}
	return messages
}

func (b *budget) take(message proto.Message) bool {
	const envelope = 6 // a field's tag and length
	*b -= budget(proto.Size(message) + envelope)
	return *b >= 0
}

// selectionFailure is the status of a failed dial, listen or explanation.
func selectionFailure(err error) error {
	failed, ok := errors.AsType[*selection.Error](err)
	if !ok || len(failed.Attempts)+len(failed.Dropped) == 0 {
		return failure(selectionCode(err), err)
	}
	room := budget(maxErrorDetails)
	details := &neatv1.SelectionFailure{Attempts: fit(&room, each(failed.Attempts, attemptMessage))}
	details.Dropped = fit(&room, each(failed.Dropped, dropMessage))
	return failureWith(selectionCode(err), err, details)
}

func selectionCode(err error) codes.Code {
	failed, _ := errors.AsType[*selection.Error](err)
	switch {
	case errors.Is(err, hosting.ErrForbidden), failed != nil && failed.Op == "listen" && errors.Is(err, syscall.EACCES):
		return codes.PermissionDenied
	case errors.Is(err, flows.ErrTooMany), errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
		return codes.ResourceExhausted
	case errors.Is(err, context.Canceled):
		return codes.Canceled
	case failed != nil && failed.Timeout():
		return codes.DeadlineExceeded
	case errors.Is(err, syscall.EADDRINUSE):
		return codes.AlreadyExists
	case has[*tls.CertificateVerificationError](err):
		return codes.FailedPrecondition
	case has[*net.AddrError](err):
		return codes.InvalidArgument
	case has[*net.DNSError](err), failed != nil && failed.Op == "dial" && len(failed.Attempts) > 0:
		return codes.Unavailable
	case has[syscall.Errno](err), failed != nil && (failed.Err == nil || len(failed.Attempts) > 0):
		return codes.FailedPrecondition // policy, or this host, cannot meet the intent
	default:
		return codes.InvalidArgument
	}
}

func has[E error](err error) bool {
	var target E
	return errors.As(err, &target)
}
