package quic

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"syscall"

	quicgo "github.com/quic-go/quic-go"
)

// The application error codes that a NEAT program sends.
const (
	codeClosed   = 0 // a connection has no more flows
	codeReset    = 1 // a flow was aborted, or closed with data unread
	codeRefused  = 2 // the listener has closed, or its backlog is full
	codeProtocol = 3 // the peer broke the protocol
)

const (
	// firstAlertCode is the transport error code of TLS alert 0 (RFC 9001 section 4.8).
	firstAlertCode                 = 0x100
	alertNoProtocol tls.AlertError = 120
)

var (
	errUnconfirmed = fmt.Errorf("the peer has not confirmed the last data: %w", os.ErrDeadlineExceeded)
	errNoDatagrams = fmt.Errorf("the peer takes no QUIC datagrams; allow a reliable flow (%w)", errors.ErrUnsupported)
	errPeerGone    = fmt.Errorf("the peer's UDP port has closed: %w", syscall.ECONNRESET)
)

// translate turns an error of quic-go into the error that TCP would give. Those of quic-go all
// wrap [net.ErrClosed], which callers take for their own Close.
func translate(err error) error {
	if e, ok := errors.AsType[*quicgo.StreamError](err); ok {
		return reset(uint64(e.ErrorCode))
	}
	if e, ok := errors.AsType[*quicgo.ApplicationError](err); ok {
		return fmt.Errorf("the QUIC connection was closed with code %d: %w", e.ErrorCode, reset(uint64(e.ErrorCode)))
	}
	if e, ok := errors.AsType[*quicgo.TransportError](err); ok {
		return translateTransport(e)
	}
	if is[*quicgo.IdleTimeoutError](err) || is[*quicgo.HandshakeTimeoutError](err) {
		return syscall.ETIMEDOUT
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	if is[*quicgo.VersionNegotiationError](err) {
		return fmt.Errorf("the peer lacks QUIC version 1: %w", syscall.ECONNREFUSED)
	}
	return syscall.ECONNRESET
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

func reset(code uint64) error {
	if code == codeRefused {
		return syscall.ECONNREFUSED
	}
	return syscall.ECONNRESET
}

func translateTransport(e *quicgo.TransportError) error {
	switch alert := tls.AlertError(e.ErrorCode - firstAlertCode); {
	case e.ErrorCode == quicgo.ConnectionRefused:
		return syscall.ECONNREFUSED
	case !e.ErrorCode.IsCryptoError():
		return fmt.Errorf("QUIC error %s: %w", e.ErrorCode, syscall.ECONNRESET)
	case alert == alertNoProtocol:
		return fmt.Errorf("TLS handshake: %w; name the peer's protocol with --alpn or NextProtos", alert)
	default:
		if causes := e.Unwrap(); !e.Remote && causes[len(causes)-1] != nil {
			return fmt.Errorf("TLS handshake: %w", causes[len(causes)-1])
		}
		return fmt.Errorf("TLS handshake: the peer sent %w", alert)
	}
}

// closedInOrder reports whether the peer closed a connection without an error.
func closedInOrder(err error) bool {
	e, ok := errors.AsType[*quicgo.ApplicationError](err)
	return ok && e.Remote && e.ErrorCode == codeClosed
}
