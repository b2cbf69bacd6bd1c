package meter

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

const (
	frameInterval = time.Second / 30
	// datagramSize is what WebRTC keeps to, so as to fit any path.
	datagramSize = 1200
	// callLinger is the wait for the last datagrams. A real call could not use any that came later.
	callLinger = time.Second
)

// A Call is the datagrams of a video call, by their direction. Each RTT is the
// time one way.
type Call [2]Pings

// Call holds a video call for d. Each end sends 30 frames a second, each as a
// burst of UDP datagrams, and keeps to the rate whatever becomes of them.
func (e Ends) Call(ctx context.Context, rate netem.Rate, d time.Duration) (Call, error) {
	client, server, err := e.udp()
	if err != nil {
		return Call{}, fmt.Errorf("call: %w", err)
	}
	var sides [2]callSide
	var sending, receiving sync.WaitGroup
	receiving.Go(func() { sides[netem.ToServer].receive(server) })
	receiving.Go(func() { sides[netem.ToClient].receive(client) })
	sending.Go(func() { sides[netem.ToServer].send(ctx, rate, d, client.Write) })
	sending.Go(func() {
		sides[netem.ToClient].send(ctx, rate, d, func(p []byte) (int, error) { return server.WriteTo(p, client.LocalAddr()) })
	})
	sending.Wait()
	err = errors.Join(pause(ctx, callLinger), client.Close(), server.Close())
	receiving.Wait()
	return Call{sides[0].datagrams, sides[1].datagrams}, err
}

// A callSide is one direction of a call.
type callSide struct {
	mu        sync.Mutex
	datagrams Pings
}

func (s *callSide) send(ctx context.Context, rate netem.Rate, d time.Duration, write func([]byte) (int, error)) {
	const numberSize = 4
	frameSize := int(float64(rate) / 8 * frameInterval.Seconds())
	datagram := make([]byte, datagramSize)
	var number uint32
	// After a stall of this process it skips frames, as an encoder does.
	frames := time.NewTicker(frameInterval)
	defer frames.Stop()
	for start := time.Now(); time.Since(start) < d && ctx.Err() == nil; <-frames.C {
		for left := frameSize; left > 0; left -= datagramSize {
			s.mu.Lock()
			s.datagrams = append(s.datagrams, Ping{Sent: time.Now()})
			s.mu.Unlock()
			binary.BigEndian.PutUint32(datagram, number)
			number++
			// A datagram that cannot be sent counts as lost.
			_, _ = write(datagram[:min(max(left, numberSize), datagramSize)])
		}
	}
}

func (s *callSide) receive(conn net.Conn) {
	datagram := make([]byte, datagramSize)
	for {
		switch _, err := conn.Read(datagram); {
		case errors.Is(err, net.ErrClosed):
			return
		case err == nil:
			s.mu.Lock()
			sent := &s.datagrams[binary.BigEndian.Uint32(datagram)]
			sent.RTT = time.Since(sent.Sent)
			s.mu.Unlock()
		}
	}
}

// pause sleeps for d, or until ctx ends.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
