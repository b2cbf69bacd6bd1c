package sim

import (
	"time"

	"github.com/neat-go/neat/ccc"
)

// A Role says how some traffic relates to the host that runs the background flows.
type Role int

// The roles.
const (
	// Neighbour is on another host, behind the same bottleneck.
	Neighbour Role = iota
	// Foreground is on the host, and is not background traffic.
	Foreground
	// Background is on the host, and its samples have the host's [ccc.Load].
	Background
)

// loadInterval is the interval at which package ccc reads an interface's counters.
const loadInterval = 100 * time.Millisecond

// A host counts the traffic of its interface. It is at the end where the controller
// is, so it counts either what enters a direction or what leaves it.
type host struct {
	since         time.Duration
	current, last [2]counters // by direction
}

type counters struct{ sent, arrived [Background + 1]ccc.Bytes }

func (h *host) advance(now time.Duration) {
	for ; now-h.since >= loadInterval; h.since += loadInterval {
		h.last, h.current = h.current, [2]counters{}
	}
}

func (h *host) count(now time.Duration, d direction, sent bool, pkt packet) {
	if pkt.from == nil || pkt.ack {
		return
	}
	if h.advance(now); sent {
		h.current[d].sent[pkt.from.role()] += pkt.payload
	} else {
		h.current[d].arrived[pkt.from.role()] += pkt.payload
	}
}

func (h *host) load(now time.Duration, d direction, sends bool) ccc.Load {
	h.advance(now)
	along, against := h.last[d].arrived, h.last[d.opposite()].sent
	if sends {
		along, against = h.last[d].sent, h.last[d.opposite()].arrived
	}
	rate := func(n ccc.Bytes) ccc.Rate { return ccc.Rate(float64(n) / loadInterval.Seconds()) }
	return ccc.Load{Background: rate(along[Background]), Foreground: rate(along[Foreground]), Opposite: rate(against[Foreground])}
}
