package lab

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// A Rate is an amount of data per time, in bits per second.
type Rate int64

// Units of [Rate].
const (
	Kbps Rate = 1000
	Mbps      = 1000 * Kbps
	Gbps      = 1000 * Mbps
)

// RateOf returns the rate that moves the given bytes in d, or zero if d is not positive.
func RateOf(bytes int64, d time.Duration) Rate {
	if d <= 0 {
		return 0
	}
	return Rate(float64(bytes) * 8 / d.Seconds())
}

// Mbps returns r in Mbit/s.
func (r Rate) Mbps() float64 { return float64(r) / float64(Mbps) }

func (r Rate) String() string { return fmt.Sprintf("%.2f Mbit/s", r.Mbps()) }

// timeFor returns how long a packet of the given size occupies a link.
func (r Rate) timeFor(bytes int) time.Duration {
	if r == 0 {
		return 0
	}
	return time.Duration(bytes) * 8 * time.Second / time.Duration(r)
}

// A Probability lies between 0 and 1.
type Probability float64

// A Link describes a path. Both directions are alike, and each has a queue of
// its own. The zero Link forwards packets as fast as it can.
type Link struct {
	// Rate counts whole IP packets. Zero means no limit.
	Rate Rate
	// RTT is the propagation delay there and back.
	RTT time.Duration
	// Buffer is the longest wait in the queue. A packet that would wait
	// longer is dropped.
	Buffer time.Duration
	// Loss is the chance of losing a packet, whatever the queue holds.
	Loss Probability
	// Jitter delays each packet by a further uniform amount up to this
	// much, but never lets one overtake another.
	Jitter time.Duration
	// Reorder is the chance that a packet changes places with the third
	// ahead of it, and Duplicate the chance that it arrives twice.
	Reorder, Duplicate Probability
}

// These bounds are far beyond any use. They keep the arithmetic from overflowing.
const (
	maxRate  = 100 * Gbps
	maxDelay = time.Minute
)

// ParseLink reads "rate/RTT/buffer" in Mbit/s, ms and ms, optionally followed
// by ",jitter=" in ms and by ",loss=", ",reorder=" and ",duplicate=" in percent:
// "20/40/200,loss=0.1,jitter=5".
func ParseLink(s string) (Link, error) {
	l, err := parseLink(s)
	if err != nil {
		return Link{}, fmt.Errorf("link %q: %w", s, err)
	}
	return l, nil
}

func parseLink(s string) (Link, error) {
	fields := strings.Split(s, ",")
	texts := strings.Split(fields[0], "/")
	if len(texts) != 3 {
		return Link{}, errors.New("want rate/RTT/buffer in Mbit/s, ms and ms, such as 20/40/200")
	}
	loss, jitter, reorder, duplicate := "0", "0", "0", "0"
	for _, field := range fields[1:] {
		switch key, value, _ := strings.Cut(field, "="); key {
		case "loss":
			loss = strings.TrimSuffix(value, "%")
		case "jitter":
			jitter = value
		case "reorder":
			reorder = strings.TrimSuffix(value, "%")
		case "duplicate":
			duplicate = strings.TrimSuffix(value, "%")
		default:
			return Link{}, fmt.Errorf("unknown setting %q: want loss or jitter, reorder or duplicate", key)
		}
	}

	// All are read in millionths: bit/s, nanoseconds, and of a percent.
	var n [7]int64
	for i, text := range append(texts, loss, jitter, reorder, duplicate) {
		f, err := strconv.ParseFloat(text, 64)
		if inRange := f == 0 || f >= 1e-6 && f <= 1e9; err != nil || !inRange {
			return Link{}, fmt.Errorf("%q is not a usable number", text)
		}
		n[i] = int64(math.Round(f * 1e6))
	}
	l := Link{
		Rate:   Rate(n[0]),
		RTT:    time.Duration(n[1]),
		Buffer: time.Duration(n[2]),
		Loss:   Probability(n[3]) / 1e8,
		Jitter: time.Duration(n[4]),

		Reorder:   Probability(n[5]) / 1e8,
		Duplicate: Probability(n[6]) / 1e8,
	}
	return l, l.Validate()
}

// Validate reports a value that the emulator cannot apply.
func (l Link) Validate() error {
	switch {
	case l.Rate < 0 || l.Rate > maxRate:
		return fmt.Errorf("the rate must be between 0 and %d Mbit/s", maxRate/Mbps)
	case min(l.RTT, l.Buffer, l.Jitter) < 0 || max(l.RTT, l.Buffer, l.Jitter) > maxDelay:
		return fmt.Errorf("RTT, buffer and jitter must be between 0 and %d ms", maxDelay.Milliseconds())
	case l.Loss < 0 || l.Loss > 1 || math.IsNaN(float64(l.Loss)):
		return errors.New("the loss must be between 0 and 100%")
	case !(min(l.Reorder, l.Duplicate) >= 0 && max(l.Reorder, l.Duplicate) <= 1):
		return errors.New("reordering and duplication must be between 0 and 100%")
	}
	return nil
}

// String returns the form that [ParseLink] reads.
func (l Link) String() string {
	s := millionths(l.Rate) + "/" + millionths(l.RTT) + "/" + millionths(l.Buffer)
	if l.Loss != 0 {
		s += ",loss=" + l.Loss.percent()
	}
	if l.Jitter != 0 {
		s += ",jitter=" + millionths(l.Jitter)
	}
	if l.Reorder != 0 {
		s += ",reorder=" + l.Reorder.percent()
	}
	if l.Duplicate != 0 {
		s += ",duplicate=" + l.Duplicate.percent()
	}
	return s
}

func (p Probability) percent() string { return millionths(int64(math.Round(float64(p) * 1e8))) }

func millionths[T ~int64](n T) string {
	return strconv.FormatFloat(float64(n)/1e6, 'f', -1, 64)
}

// MarshalText implements [encoding.TextMarshaler].
func (l Link) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *Link) UnmarshalText(text []byte) (err error) {
	*l, err = ParseLink(string(text))
	return err
}
