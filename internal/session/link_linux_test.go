package session

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/session/wire"
)

func socketPair(t *testing.T) (a, b *net.UnixConn) {
	fds := must(syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0))
	open := func(fd int) *net.UnixConn {
		file := os.NewFile(uintptr(fd), "")
		defer file.Close()
		conn := must(net.FileConn(file))
		t.Cleanup(func() { _ = conn.Close() })
		return conn.(*net.UnixConn)
	}
	return open(fds[0]), open(fds[1])
}

// A recorder is a [Handler] that notes the flows, and answers with reason.
type recorder struct {
	Handler  // nil, for the methods that a test does not reach
	reason   string
	opened   []FlowID
	observed int
}

func (r *recorder) Advise(context.Context, advice.Question) ([]advice.Answer, error) {
	answers := []advice.Answer{{Decision: sampleAdvice[0].Decision}}
	answers[0].Decision.Dropped = append(answers[0].Decision.Dropped[:0:0], answers[0].Decision.Dropped[0])
	answers[0].Decision.Dropped[0].Reason = r.reason
	return answers, nil
}
func (r *recorder) Observe(advice.Observation) { r.observed++ }
func (r *recorder) Attach(_ group.Membership, withSocket PassedSocket, _ func()) (GroupMember, error) {
	return nil, withSocket(func(syscall.Conn) error { return nil })
}

func (r *recorder) Opened(id FlowID, _ Flow) { r.opened = append(r.opened, id) }
func (r *recorder) Closed(FlowID, Flow)      {}

func serve(t *testing.T, s *Server, h Handler) (wait func() error) {
	done := make(chan error, 1)
	go func() { done <- s.Serve(t.Context(), h) }()
	wait = sync.OnceValue(func() error { return <-done })
	t.Cleanup(func() { _ = wait() })
	return wait
}

func TestReportsWaitInOrderForAStoppedDaemon(t *testing.T) {
	near, far := socketPair(t)
	client := NewClient(near, nil, func() {})
	defer client.Close()
	var want []FlowID
	for id := range FlowID(5000) { // many times what the socket holds
		want = append(want, id)
		same(t, client.link.send(&wire.Frame{Body: &wire.Frame_Opened{Opened: encodeFlow(id, sampleFlow)}}), nil)
	}
	must(io.ReadFull(far, make([]byte, len(Preface))))
	var handler recorder
	wait := serve(t, NewServer(far, NewQuota()), &handler)
	must(client.Advise(t.Context(), sampleQuestion))
	client.Close()
	same(t, wait(), nil)
	same(t, handler.opened, want)
	same(t, client.link.budget.used.Load(), int64(0))
}

func TestTheLastReportsSurviveAWriteToAProgramThatHasExited(t *testing.T) {
	near, far := socketPair(t)
	must(near.Write(must(packFrame(sampleFrames()[2], maxRequest))))
	_ = near.Close()
	server := NewServer(far, NewQuota())
	same(t, len(server.Describe(t.Context(), []FlowID{1})), 0)
	var handler recorder
	same(t, server.Serve(t.Context(), &handler), nil)
	same(t, handler.observed, 1)
}

func TestAProgramThatNeverReadsLosesItsSession(t *testing.T) {
	near, far := socketPair(t)
	quota := NewQuota()
	const others = maxBuffered - 4<<20
	quota.budget.take(others)
	wait := serve(t, NewServer(far, quota), &recorder{reason: strings.Repeat("x", 1<<18)})
	must(0, near.SetDeadline(time.Now().Add(20*time.Second)))
	var err error
	for question := must(packFrame(sampleFrames()[0], maxRequest)); err == nil; {
		_, err = near.Write(question)
	}
	same(t, errors.Is(err, os.ErrDeadlineExceeded), false)
	_ = wait()
	same(t, quota.budget.used.Load(), int64(others))
	same(t, len(quota.questions), 0)
}

func TestBadFramesEndTheSession(t *testing.T) {
	for want, data := range map[string]string{"limit": "\xff\xff\xff\xff", "wire-format": "\x00\x00\x00\x01\xff", "unexpected EOF": "\x00\x00\x00\x09\x01"} {
		near, far := socketPair(t)
		must(near.Write([]byte(data)))
		_ = near.Close()
		quota := NewQuota()
		if err := NewServer(far, quota).Serve(t.Context(), new(recorder)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		same(t, quota.budget.used.Load(), int64(0))
	}
}

// peerOf returns a server, and the link of a program that replies as it is told.
func peerOf(t *testing.T, reply *wire.Frame) (*Server, *link) {
	near, far := socketPair(t)
	server, program := NewServer(far, NewQuota()), newLink(near, clientRole, new(budget))
	serve(t, server, new(recorder))
	go func() { _ = program.receive(func(f *wire.Frame) { program.respond(f.GetRequest(), reply, nil) }) }()
	return server, program
}

func TestARequestFromALaterReleaseGetsAnError(t *testing.T) {
	_, program := peerOf(t, nil)
	for range 2 {
		_, err := program.call(t.Context(), new(wire.Frame))
		same(t, fmt.Sprint(err), errUnknownRequest.Error())
	}
}

func TestAProgramsRepliesAreNotTrusted(t *testing.T) {
	server, _ := peerOf(t, &wire.Frame{Error: "\x1b[2J" + strings.Repeat("x", 9999)})
	text := server.Change(t.Context(), 1, sampleChange).Error()
	same(t, len(text) < 2*maxError && !strings.Contains(text, "\x1b"), true)

	server, _ = peerOf(t, &wire.Frame{Body: &wire.Frame_Flows{Flows: &wire.Flows{Flows: []*wire.Flow{{Id: 1, Target: "a\nb"}, {Id: 2}}}}})
	same(t, server.Describe(t.Context(), []FlowID{1}), map[FlowID]Flow{1: {Target: "a\uFFFDb"}})
}
