package ccc

import (
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/ccc/internal/kernel"
)

const (
	optionMicrosecondTimestamps = 64 // TCPI_OPT_USEC_TS

	// maxArrivals, at one a millisecond, cover a round trip of a second.
	maxArrivals = 1024
)

// A probe gives the rwnd datapath a sample for each segment that arrives.
type probe struct {
	recordReader
	receiver *receiver
	last     kernel.Record

	// Our timestamps count the kernel's clock in ticks, from a random offset.
	tick   time.Duration
	offset uint32
	// arrivals has the first arrival in each recent tick, oldest first.
	arrivals []time.Duration
}

func startProbe(fd int, info *unix.TCPInfo, r *receiver, wake func()) (*probe, error) {
	programs, err := kernel.Load()
	if err != nil {
		return nil, err
	}
	p := &probe{recordReader: recordReader{epoch: monotonic()}, receiver: r, tick: time.Millisecond}
	if info.Options&optionMicrosecondTimestamps != 0 {
		p.tick = time.Microsecond
	}
	if p.offset, err = timestampOffset(fd, p.tick); err != nil {
		return nil, err
	}
	if p.tap, err = programs.Probe(fd, wake); err != nil {
		return nil, err
	}
	return p, nil
}

// timestampOffset reads the socket's clock in an even tick and in an odd one,
// since Linux 6.7 and later hide its lowest bit.
func timestampOffset(fd int, tick time.Duration) (uint32, error) {
	var offsets [2]uint32
	var have [2]bool
	for !have[0] || !have[1] {
		now := monotonic() / tick
		stamp, err := unix.GetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_TIMESTAMP)
		if err != nil {
			return 0, os.NewSyscallError("getsockopt TCP_TIMESTAMP", err)
		}
		if tick < time.Millisecond { // a few of these do not matter
			return uint32(stamp) - uint32(now), nil
		}
		if after := monotonic(); after/tick == now {
			offsets[now&1], have[now&1] = uint32(stamp)-uint32(now), true
			if !have[1-now&1] {
				time.Sleep(tick - after%tick)
			}
		}
	}
	if int32(offsets[1]-offsets[0]) > 0 {
		return offsets[1], nil
	}
	return offsets[0], nil
}

func (p *probe) step(fd int, info *unix.TCPInfo) (Progress, error) {
	r, records := p.receiver, p.tap.Take()
	minRTT, segment := newMinRTT(info, &r.last), receiveSegment(info)
	update := func(s Sample) {
		s.Segment, s.MinRTT, minRTT = segment, minRTT, 0
		r.loop.Update(s)
	}
	for i := range records {
		update(p.read(&records[i]))
	}
	if len(records) == 0 {
		sample, ok := p.unreported()
		if !ok {
			return Progress{RTT: r.rtt}, r.refresh(fd, info, p.now())
		}
		update(sample)
	}
	r.last = *info
	return Progress{RTT: r.rtt, Active: true}, r.apply(fd, info)
}

func (p *probe) read(r *kernel.Record) Sample {
	before, arrived := p.last, time.Duration(r.At)
	p.last = *r
	s := p.sample(arrived, r.Delivered)
	s.Lost = p.receiver.losses.began(r.Losses != before.Losses, s.At, p.receiver.rtt)
	if n := len(p.arrivals); n == 0 || p.arrivals[n-1]/p.tick < arrived/p.tick {
		p.arrivals = append(p.arrivals[max(n-maxArrivals, 0):], arrived)
	}
	sent, ok := p.sentAt(r.TSecr, arrived)
	if !ok {
		return s
	}
	// The first echo of a timestamp answers the first segment that bore it.
	if r.TSecr != before.TSecr && before.At != 0 {
		s.RTT = arrived - sent
		p.receiver.rtt = s.RTT
	}
	if peer, ok := p.clock.read(r.TSval, sent-p.epoch-p.tick, s.At); ok {
		s.HasOneWay, s.OneWay, s.PeerClock, s.Echoed = true, s.At-peer, peer, sent-p.epoch
	}
	return s
}

// sentAt returns when this end first sent a timestamp. The first data to arrive in that tick
// caused the acknowledgement, so its time of arrival is more exact than the tick itself.
func (p *probe) sentAt(stamp uint32, now time.Duration) (time.Duration, bool) {
	age := time.Duration(int32(uint32(now/p.tick)+p.offset-stamp)) * p.tick
	if age < 0 || age > maxEchoAge {
		return 0, false
	}
	began := now.Truncate(p.tick) - age
	for len(p.arrivals) > 1 && p.arrivals[0] < began {
		p.arrivals = p.arrivals[1:]
	}
	if first := p.arrivals[0]; first >= began && first < min(began+p.tick, now) {
		return first, true
	}
	return began, true
}
