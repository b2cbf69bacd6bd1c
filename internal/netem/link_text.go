package netem

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/neat-go/neat/internal/netem/bottleneck"
)

// dropTailName spells the discipline whose value is empty.
const dropTailName = "drop-tail"

// ParseLink reads "rate/RTT/buffer" in Mbit/s, ms and ms, and then any of these
// settings, each after a comma: "20/40/200,loss=0.1,queue=codel,ecn".
//
//	up=MBIT
//	queue=drop-tail|codel|fq-codel|pie|policer
//	ecn
//	bursts=MS, jitter=MS
//	loss=PERCENT, reorder=PERCENT, duplicate=PERCENT
//	trace=FILE|synthetic
func ParseLink(s string) (Link, error) {
	l, err := parseLink(s)
	if err != nil {
		return Link{}, fmt.Errorf("link %q: %w", s, err)
	}
	return l, nil
}

func parseLink(s string) (l Link, err error) {
	fields := strings.Split(s, ",")
	texts := strings.Split(fields[0], "/")
	if len(texts) != 3 {
		return Link{}, errors.New("want rate/RTT/buffer in Mbit/s, ms and ms, such as 20/40/200")
	}
	err = cmp.Or(readMillionths(&l.Rate, texts[0]), readMillionths(&l.RTT, texts[1]), readMillionths(&l.Buffer, texts[2]))
	for _, field := range fields[1:] {
		err = cmp.Or(err, l.set(field))
	}
	return l, cmp.Or(err, l.Validate())
}

func (l *Link) set(field string) error {
	switch key, value, hasValue := strings.Cut(field, "="); key {
	case "up":
		return readMillionths(&l.Up, value)
	case "bursts":
		return readMillionths(&l.Bursts, value)
	case "jitter":
		return readMillionths(&l.Jitter, value)
	case "loss":
		return l.Loss.read(value)
	case "reorder":
		return l.Reorder.read(value)
	case "duplicate":
		return l.Duplicate.read(value)
	case "queue":
		if l.Queue = bottleneck.Discipline(value); value == dropTailName {
			l.Queue = bottleneck.DropTail
		}
	case "ecn":
		if l.ECN = true; hasValue {
			return errors.New("ecn takes no value: write it alone, or leave it out")
		}
	case "trace":
		if l.Trace = value; value == "" {
			return errors.New("trace needs a file, or the word " + SyntheticTrace)
		}
	default:
		return fmt.Errorf("unknown setting %q: want loss or jitter, reorder or duplicate, up, queue, ecn, bursts or trace", key)
	}
	return nil
}

// readMillionths turns Mbit/s into bit/s, and milliseconds into nanoseconds.
func readMillionths[T ~int64](into *T, text string) error {
	f, err := strconv.ParseFloat(text, 64)
	if inRange := f == 0 || f >= 1e-6 && f <= 1e9; err != nil || !inRange {
		return fmt.Errorf("%q is not a usable number", text)
	}
	*into = T(math.Round(f * 1e6))
	return nil
}

func millionths[T ~int64](n T) string {
	return strconv.FormatFloat(float64(n)/1e6, 'f', -1, 64)
}

func (p *Probability) read(percent string) error {
	var n int64
	err := readMillionths(&n, strings.TrimSuffix(percent, "%"))
	*p = Probability(n) / 1e8
	return err
}

func (p Probability) percent() string { return millionths(int64(math.Round(float64(p) * 1e8))) }

// String returns the form that [ParseLink] reads.
func (l Link) String() string {
	s := millionths(l.Rate) + "/" + millionths(l.RTT) + "/" + millionths(l.Buffer)
	add := func(key, value, unset string) {
		if value != unset {
			s += "," + key + "=" + value
		}
	}
	add("up", millionths(l.Up), "0")
	add("queue", string(l.Queue), "")
	if l.ECN {
		s += ",ecn"
	}
	add("bursts", millionths(l.Bursts), "0")
	add("loss", l.Loss.percent(), "0")
	add("jitter", millionths(l.Jitter), "0")
	add("reorder", l.Reorder.percent(), "0")
	add("duplicate", l.Duplicate.percent(), "0")
	add("trace", l.Trace, "")
	return s
}

// MarshalText implements [encoding.TextMarshaler].
func (l Link) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *Link) UnmarshalText(text []byte) (err error) {
	*l, err = ParseLink(string(text))
	return err
}
