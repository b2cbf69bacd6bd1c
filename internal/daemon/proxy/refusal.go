package proxy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"unicode"

	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/daemon/hosting"
	"github.com/neat-go/neat/selection"
)

// A reason is a kind of failure, as each protocol names it.
type reason struct {
	reply  socksReply
	status int
	token  string // the error type of RFC 9209
}

var (
	malformed          = reason{replyFailure, http.StatusBadRequest, "http_request_error"}
	tooLarge           = reason{replyFailure, http.StatusRequestHeaderFieldsTooLarge, "http_request_error"}
	badCommand         = reason{replyBadCommand, http.StatusNotImplemented, "http_request_error"}
	badAddressType     = reason{replyBadAddressType, http.StatusBadRequest, "http_request_error"}
	challenge          = reason{replyNotAllowed, http.StatusProxyAuthRequired, "http_request_error"}
	unauthorized       = reason{replyNotAllowed, http.StatusProxyAuthRequired, "http_request_denied"}
	denied             = reason{replyNotAllowed, http.StatusForbidden, "http_request_denied"}
	loop               = reason{replyNotAllowed, http.StatusForbidden, "proxy_loop_detected"}
	overloaded         = reason{replyFailure, http.StatusServiceUnavailable, "connection_limit_reached"}
	unknownHost        = reason{replyHostUnreachable, http.StatusBadGateway, "dns_error"}
	hostUnreachable    = reason{replyHostUnreachable, http.StatusBadGateway, "destination_ip_unroutable"}
	networkUnreachable = reason{replyNetworkUnreachable, http.StatusBadGateway, "destination_ip_unroutable"}
	connectionRefused  = reason{replyRefused, http.StatusBadGateway, "connection_refused"}
	timedOut           = reason{replyTTLExpired, http.StatusGatewayTimeout, "connection_timeout"}
	unavailable        = reason{replyFailure, http.StatusBadGateway, "destination_unavailable"}
	badResponse        = reason{replyFailure, http.StatusBadGateway, "http_protocol_error"}
)

// maxCause is the most characters of a cause that are sent and logged.
const maxCause = 1000

// A refusal is a failure that is reported to the client.
type refusal struct {
	reason
	text string // one printable line
}

func (r *refusal) Error() string { return r.text }

func refusef(why reason, format string, args ...any) *refusal {
	text := fmt.Sprintf("%.*s", maxCause, fmt.Sprintf(format, args...))
	return &refusal{why, strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)}
}

// level returns the log level of a refusal. A challenge is logged only for debugging, since a
// browser's first request never has a password.
func (r *refusal) level() slog.Level {
	if r.reason == challenge {
		return slog.LevelDebug
	}
	return slog.LevelInfo
}

func dialRefusal(err error) *refusal { return refusef(reasonOf(err), "%v", err) }

// reasonOf classifies a failed dial. If attempts failed in different ways, the attempt that
// came closest to the host decides.
func reasonOf(err error) reason {
	is := func(causes ...error) bool {
		return slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) })
	}
	dial, _ := errors.AsType[*selection.Error](err)
	lookup, _ := errors.AsType[*net.DNSError](err)
	switch {
	case is(hosting.ErrForbidden), dial != nil && len(dial.Attempts) == 0 && len(dial.Dropped) > 0:
		return denied
	case is(flows.ErrTooMany, syscall.EMFILE, syscall.ENFILE, syscall.ENOBUFS, syscall.ENOMEM):
		return overloaded
	case is(syscall.ECONNREFUSED, syscall.ECONNRESET):
		return connectionRefused
	case is(context.DeadlineExceeded, syscall.ETIMEDOUT), lookup != nil && lookup.IsTimeout:
		return timedOut
	case is(syscall.EHOSTUNREACH):
		return hostUnreachable
	case is(syscall.ENETUNREACH, syscall.ENETDOWN):
		return networkUnreachable
	case is(syscall.EACCES, syscall.EPERM): // a firewall, or a prohibited route
		return denied
	case lookup != nil:
		return unknownHost
	default:
		return unavailable
	}
}
