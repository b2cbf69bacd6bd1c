package retry

import (
	"context"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/neat-go/neat/internal/testtool/seeded"
)

func TestMain(m *testing.M) {
	seeded.Properties()
	m.Run()
}

func TestTheLastTryComesAtTheLimit(t *testing.T) {
	start := time.Unix(1e9, 0)
	rapid.Check(t, func(t *rapid.T) {
		span := func(name string) time.Duration {
			return time.Duration(rapid.IntRange(0, 7200).Draw(t, name)) * time.Second
		}
		retryFor, deadline, asked := span("for"), span("until"), span("asked")
		s := Schedule{Policy: Policy{For: retryFor, Until: start.Add(deadline)}}
		limit := start.Add(max(retryFor, deadline))
		for now := start; ; {
			wait, err := s.Next(now, asked, io.EOF)
			if err != nil {
				if !now.Equal(limit) || !errors.Is(err, io.EOF) || !errors.Is(err, ErrGaveUp) {
					t.Fatalf("after %v: %v", now.Sub(start), err)
				}
				return
			}
			if now = now.Add(wait); wait <= 0 || wait > max(asked, MaxBackoff) || wait < asked && now.Before(limit) {
				t.Fatalf("waits %v", wait)
			}
		}
	})
}

func TestWhichCausesCanPass(t *testing.T) {
	for _, c := range []struct {
		err  error
		want bool
	}{
		{&net.OpError{Err: syscall.ECONNREFUSED}, true},
		{&net.OpError{Err: syscall.ENETUNREACH}, true},
		{context.DeadlineExceeded, true},
		{&net.DNSError{IsTemporary: true}, true},
		{&net.DNSError{IsNotFound: true}, false},
		{x509.UnknownAuthorityError{}, false},
		{errors.New("denied by policy"), false},
	} {
		if got := Transient(c.err); got != c.want {
			t.Errorf("%#v: %v", c.err, got)
		}
	}
}
