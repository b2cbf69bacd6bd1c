package bottleneck

import (
	"math/rand/v2"
	"time"
)

// The constants of RFC 8033.
const (
	pieTarget   = 15 * time.Millisecond
	pieUpdate   = 15 * time.Millisecond
	pieMaxBurst = 150 * time.Millisecond
	pieAlpha    = 0.125 // per second
	pieBeta     = 1.25
	pieMarkUpTo = 0.1 // of the probability; above it, packets are dropped
)

// pie is the state of RFC 8033. It takes the delay from the packets' own waits.
type pie struct {
	probability    float64
	waited, before time.Duration // the delay of the latest packet, and the delay at the last update
	burstUsed      time.Duration
	updatedAt      time.Duration
}

// advance makes the updates that are due (section 4.2).
func (p *pie) advance(now time.Duration, empty bool) {
	if empty {
		p.waited = 0
	}
	for ; now-p.updatedAt >= pieUpdate; p.updatedAt += pieUpdate {
		change := pieAlpha*(p.waited-pieTarget).Seconds() + pieBeta*(p.waited-p.before).Seconds()
		// A small probability moves in small steps.
		for limit, divisor := 1e-6, 2048.0; divisor > 1; limit, divisor = 10*limit, divisor/4 {
			if p.probability < limit {
				change /= divisor
				break
			}
		}
		if p.probability += change; p.waited == 0 && p.before == 0 {
			p.probability *= 0.98
		}
		p.probability = min(max(p.probability, 0), 1)
		if p.burstUsed += pieUpdate; p.probability == 0 && max(p.waited, p.before) < pieTarget/2 {
			p.burstUsed = 0
		}
		p.before = p.waited
	}
}

// shouldDrop reports whether to drop or mark a packet that arrives (sections 4.1 and 4.4).
func (p *pie) shouldDrop(backlog int, random *rand.Rand) bool {
	uncongested := p.before < pieTarget/2 && p.probability < 0.2 || backlog <= 2*mtu
	return p.burstUsed >= pieMaxBurst && !uncongested && random.Float64() < p.probability
}

func (p *pie) marks() bool { return p.probability <= pieMarkUpTo }
