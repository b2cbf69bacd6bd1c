package bottleneck

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// The limits of a trace. maxTraceLines is enough for an hour at 60 Mbit/s.
const (
	maxTraceLines  = 20_000_000
	maxTraceLength = 24 * time.Hour
)

// A Trace lists delivery opportunities: the times at which a link may carry 1500
// bytes. It repeats after the last.
type Trace struct{ opportunities []time.Duration }

// ReadTrace reads Mahimahi's format: on each line a time in milliseconds, in order.
func ReadTrace(r io.Reader) (*Trace, error) {
	t := new(Trace)
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(unicode.UTF8.NewDecoder())))
	for line := 1; lines.Scan(); line++ {
		if line > maxTraceLines {
			return nil, fmt.Errorf("the trace has over %d lines; cut it", maxTraceLines)
		}
		text := strings.TrimSpace(lines.Text())
		if text == "" {
			continue
		}
		ms, err := strconv.ParseInt(text, 10, 64)
		if err != nil || ms < 0 || ms > maxTraceLength.Milliseconds() {
			return nil, fmt.Errorf("line %d: %.20q is not a time: give whole milliseconds, from 0 to %d", line, text, maxTraceLength.Milliseconds())
		}
		at := time.Duration(ms) * time.Millisecond
		if at < t.period() {
			return nil, fmt.Errorf("line %d: %d ms is before the line above; sort the times", line, ms)
		}
		t.opportunities = append(t.opportunities, at)
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("read the trace: %w", err)
	}
	if t.period() == 0 {
		return nil, errors.New("the trace has no length: give a time in milliseconds on each line, the last above 0")
	}
	return t, nil
}

// SyntheticTrace returns a minute like that of a moving phone. Its rate wanders by a
// factor of two or three within seconds around the given mean, which must be
// positive, and now and then stops for a moment.
func SyntheticTrace(seed uint64, bitsPerSecond float64) *Trace {
	const (
		length     = 60_000 // ms
		memory     = 1500.0 // ms
		deviation  = 0.5    // of the rate's logarithm
		pauseEvery = 8000.0 // ms
		meanPause  = 120.0  // ms
		grantEvery = 3.0    // ms
	)
	random := rand.New(rand.NewPCG(seed, 2)) //nolint:gosec // Runs must be repeatable.
	t := new(Trace)
	var level, owed float64
	for ms := 0; ms < length; ms++ {
		if random.Float64() < 1/pauseEvery {
			ms += int(random.ExpFloat64() * meanPause)
			continue
		}
		level += -level/memory + deviation*math.Sqrt(2/memory)*random.NormFloat64()
		owed += math.Exp(level-deviation*deviation/2) * bitsPerSecond / 8 / mtu / 1000
		if random.Float64() >= 1/grantEvery {
			continue
		}
		for ; owed >= 1; owed-- {
			t.opportunities = append(t.opportunities, time.Duration(ms)*time.Millisecond)
		}
	}
	t.opportunities = append(t.opportunities, length*time.Millisecond)
	return t
}

// BitsPerSecond returns the mean rate.
func (t *Trace) BitsPerSecond() float64 {
	return float64(len(t.opportunities)) * mtu * 8 / t.period().Seconds()
}

func (t *Trace) period() time.Duration {
	if len(t.opportunities) == 0 {
		return 0
	}
	return t.opportunities[len(t.opportunities)-1]
}

// at returns the time of the nth opportunity, counting through the repeats.
func (t *Trace) at(n int) time.Duration {
	return time.Duration(n/len(t.opportunities))*t.period() + t.opportunities[n%len(t.opportunities)]
}

// A traceCursor is a link's place in a trace.
type traceCursor struct {
	opportunity int
	used        int // bytes of that opportunity
}

// carry returns when a packet that is ready now has left. Small packets share an opportunity.
func (c *traceCursor) carry(t *Trace, now time.Duration, size int) time.Duration {
	if t.at(c.opportunity) < now {
		i, _ := slices.BinarySearch(t.opportunities, now%t.period())
		*c = traceCursor{opportunity: int(now/t.period())*len(t.opportunities) + i}
	}
	for c.used += size; c.used > mtu; c.used -= mtu {
		c.opportunity++
	}
	return t.at(c.opportunity)
}
