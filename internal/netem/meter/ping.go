package meter

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

// PingInterval is the time between pings. They take 13 kbit/s over IPv4.
const PingInterval = 20 * time.Millisecond

// A Ping is one probe. Its RTT is zero if no answer has come.
type Ping struct {
	Sent time.Time
	RTT  time.Duration
}

// Pings are probes in the order of sending.
type Pings []Ping

// Between returns the pings sent from one time up to another.
func (ps Pings) Between(from, to time.Time) Pings {
	return slices.DeleteFunc(slices.Clone(ps), func(p Ping) bool { return p.Sent.Before(from) || !p.Sent.Before(to) })
}

// Answered returns the pings that came back.
func (ps Pings) Answered() Pings {
	return slices.DeleteFunc(slices.Clone(ps), func(p Ping) bool { return p.RTT == 0 })
}

// Percentile returns the RTT that the given percentage of the answered pings
// did not exceed, or zero if there are none.
func (ps Pings) Percentile(percent float64) time.Duration {
	var rtts []time.Duration
	for _, p := range ps.Answered() {
		rtts = append(rtts, p.RTT)
	}
	if len(rtts) == 0 {
		return 0
	}
	slices.Sort(rtts)
	rank := int(math.Ceil(percent * float64(len(rtts)) / 100))
	return rtts[min(max(rank, 1), len(rtts))-1]
}

// Median returns the 50th percentile.
func (ps Pings) Median() time.Duration { return ps.Percentile(50) }

// A Pinger bounces small UDP packets off the server, without waiting for one
// answer before it sends the next.
type Pinger struct {
	conn, echo *net.UDPConn
	stop       chan struct{}
	stopOnce   sync.Once
	running    sync.WaitGroup

	mu    sync.Mutex
	pings Pings
}

// StartPing pings one of the server's addresses until [Pinger.Stop].
func StartPing(n *netem.Network, server netip.Addr) (*Pinger, error) {
	return Ends{n.Client, n.Server, server}.StartPing()
}

// StartPing pings the server until [Pinger.Stop].
func (e Ends) StartPing() (_ *Pinger, err error) {
	p := &Pinger{stop: make(chan struct{})}
	if p.conn, p.echo, err = e.udp(); err != nil {
		return nil, fmt.Errorf("ping: %w", err)
	}
	p.running.Go(p.answer)
	p.running.Go(p.receive)
	p.running.Go(p.send)
	return p, nil
}

// Pings returns the probes so far.
func (p *Pinger) Pings() Pings {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.pings)
}

// Stop ends the pinging and returns all probes. Those still in flight stay
// unanswered. It may be called again.
func (p *Pinger) Stop() Pings {
	p.stopOnce.Do(func() {
		close(p.stop)
		_, _ = p.conn.Close(), p.echo.Close()
	})
	p.running.Wait()
	return p.Pings()
}

// Errors of sending and receiving mean that the path is down for now, which
// shows as unanswered pings.

func (p *Pinger) send() {
	ticker := time.NewTicker(PingInterval)
	defer ticker.Stop()
	for sequence := uint32(0); ; sequence++ {
		p.mu.Lock()
		p.pings = append(p.pings, Ping{Sent: time.Now()})
		p.mu.Unlock()
		_, _ = p.conn.Write(binary.BigEndian.AppendUint32(nil, sequence))
		select {
		case <-ticker.C:
		case <-p.stop:
			return
		}
	}
}

func (p *Pinger) answer() {
	var probe [4]byte
	for {
		switch n, from, err := p.echo.ReadFromUDPAddrPort(probe[:]); {
		case errors.Is(err, net.ErrClosed):
			return
		case err == nil:
			_, _ = p.echo.WriteToUDPAddrPort(probe[:n], from)
		}
	}
}

func (p *Pinger) receive() {
	var probe [4]byte
	for {
		switch _, err := p.conn.Read(probe[:]); {
		case errors.Is(err, net.ErrClosed):
			return
		case err == nil:
			p.mu.Lock()
			ping := &p.pings[binary.BigEndian.Uint32(probe[:])]
			ping.RTT = time.Since(ping.Sent)
			p.mu.Unlock()
		}
	}
}
