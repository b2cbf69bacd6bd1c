package assoctest

import (
	"context"
	"errors"
	"io"
	"net"
	"syscall"
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

var cases = []struct {
	name string
	run  func(pair)
}{
	{"Handshake", handshake},
	{"Messages", messages},
	{"EveryStreamAtOnce", everyStream},
	{"CancelledReceive", cancelledReceive},
	{"BackPressure", backPressure},
	{"FlushWhileSending", flushWhileSending},
	{"Shutdown", shutdown},
	{"Abort", abort},
	{"ClosedListener", closedListener},
}

func handshake(p pair) {
	client, server := p.client.Info(), p.server.Info()
	if client.PeerAdaptation != serverAdaptation || server.PeerAdaptation != clientAdaptation {
		p.Errorf("the adaptation values are %#x and %#x", client.PeerAdaptation, server.PeerAdaptation)
	}
	if client.Remote.Port() != server.Local.Port() || client.Local.Port() != server.Remote.Port() {
		p.Errorf("the client has %v to %v, the server %v to %v", client.Local, client.Remote, server.Local, server.Remote)
	}
	for _, info := range []assoc.Info{client, server} {
		if info.InStreams != streams || info.OutStreams != streams || info.Payload < 400 || info.MaxMessage < 64<<10 {
			p.Errorf("got %+v", info)
		}
	}
}

func messages(p pair) {
	for i, size := range []int{1, p.client.Info().Payload, 5000, 64 << 10} {
		m := assoc.Message{Stream: uint16(i / 2), PPID: 0x01000002 + uint32(i), Data: pattern(size)}
		m.Unordered = i%2 == 1
		p.sendAndCheck(p.client, p.server, m, 128<<10)
		p.sendAndCheck(p.server, p.client, m, 700)
	}
}

func everyStream(p pair) {
	const rounds = 3
	sent := background(func() (err error) {
		for i := 0; i < rounds*streams && err == nil; i++ {
			err = p.client.Send(p.ctx, assoc.Message{Stream: uint16(i % streams), Data: []byte{byte(i / streams)}})
		}
		return err
	})
	var next [streams]byte
	for range rounds * streams {
		m := p.receive(p.server, 100)
		if m.Data[0] != next[m.Stream] {
			p.Fatalf("stream %d gave message %d, want %d", m.Stream, m.Data[0], next[m.Stream])
		}
		next[m.Stream]++
	}
	p.want(sent(), nil)
}

func cancelledReceive(p pair) {
	ctx, cancel := context.WithCancel(p.ctx)
	time.AfterFunc(10*time.Millisecond, cancel)
	_, err := p.server.Receive(ctx, make([]byte, 10))
	p.want(err, context.Canceled)
	p.sendAndCheck(p.client, p.server, assoc.Message{Data: pattern(10)}, 10)
}

func backPressure(p pair) {
	m, count := assoc.Message{Data: pattern(16 << 10)}, 0
	for ; ; count++ {
		ctx, cancel := context.WithTimeout(p.ctx, 300*time.Millisecond)
		err := p.client.Send(ctx, m)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			break
		}
		p.want(err, nil)
		if count*len(m.Data) > 64<<20 {
			p.Fatal("64 MiB were taken for a peer that receives nothing")
		}
	}
	for range count {
		p.receive(p.server, len(m.Data))
	}
	p.sendAndCheck(p.client, p.server, assoc.Message{Data: pattern(1)}, 10) // and not the cancelled one
}

func flushWhileSending(p pair) {
	ctx, stop := context.WithCancel(p.ctx)
	defer stop()
	sent := background(func() error {
		for m := (assoc.Message{Data: pattern(400)}); ctx.Err() == nil; {
			if _, err := p.client.Writable(ctx); err != nil {
				return err
			}
			if err := p.client.Send(ctx, m); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
	for range 100 {
		p.receive(p.server, 400)
	}
	received := background(func() (err error) {
		for buffer := make([]byte, 400); err == nil; {
			_, err = p.server.Receive(ctx, buffer)
		}
		return err
	})
	p.want(p.client.Flush(ctx), nil)
	stop()
	p.want(sent(), context.Canceled)
	p.want(received(), context.Canceled)
}

func shutdown(p pair) {
	const count = 200
	m := assoc.Message{Data: pattern(1000)}
	ended := background(func() error {
		for range count {
			if err := p.client.Send(p.ctx, m); err != nil {
				return err
			}
		}
		defer p.client.Abort()
		return p.client.Shutdown(p.ctx)
	})
	for range count {
		p.receive(p.server, 1000)
	}
	_, err := p.server.Receive(p.ctx, make([]byte, 1))
	p.want(err, io.EOF)
	p.want(ended(), nil)
	p.want(p.server.Send(p.ctx, m), syscall.EPIPE)
}

func abort(p pair) {
	p.sendAndCheck(p.client, p.server, assoc.Message{Data: pattern(1)}, 1)
	blocked := background(func() error { _, err := p.client.Receive(p.ctx, make([]byte, 1)); return err })
	time.Sleep(10 * time.Millisecond)
	p.client.Abort()
	p.want(blocked(), net.ErrClosed)
	p.want(p.client.Send(p.ctx, assoc.Message{Data: pattern(1)}), net.ErrClosed)
	_, err := p.server.Receive(p.ctx, make([]byte, 1))
	p.want(err, syscall.ECONNRESET)
}

func closedListener(p pair) {
	blocked := background(func() error { _, err := p.listener.Accept(); return err })
	time.Sleep(10 * time.Millisecond)
	p.want(p.listener.Close(), nil)
	p.want(blocked(), net.ErrClosed)
	p.sendAndCheck(p.client, p.server, assoc.Message{Data: pattern(10)}, 10)
	p.sendAndCheck(p.server, p.client, assoc.Message{Data: pattern(10)}, 10)
}
