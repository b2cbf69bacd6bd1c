package scenario

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/neat-go/neat/internal/netem"
)

const (
	inTimeCase Case = "deadline"
	moveCase   Case = "new-address"
)

var quicCases = []Case{Alone, RivalJoins, ScavengerJoins, sharesCase, inTimeCase, requestsCase, moveCase}

// The targets of a scavenger on QUIC.
const (
	quicShare = 90 // percent, of the idle link and for the rival
	quicDelay = 15 * time.Millisecond
)

// quicLabs is how many trials run at once. Each encrypts at both ends.
const quicLabs = 6

func runQUIC(ctx context.Context, o Options, r *Result) error {
	var trials []quicTrial
	outcomes := map[quicTrial]*quicOutcome{}
	for _, link := range o.Links {
		for _, d := range o.Directions {
			for _, c := range o.Cases {
				t := quicTrial{Case: c, Direction: d, Link: link, Seed: o.Seed, HeadStart: o.headStart(), Duration: o.Duration}
				if c != requestsCase || d == o.Directions[0] {
					trials, outcomes[t], outcomes[t.baseline()] = append(trials, t), new(quicOutcome), new(quicOutcome)
				}
			}
		}
	}
	running, ctx := errgroup.WithContext(ctx)
	if running.SetLimit(quicLabs); o.Parallel > 0 {
		running.SetLimit(o.Parallel)
	}
	_, _ = fmt.Fprintf(o.Out, "%d trials\n", len(outcomes)) // only progress
	for t, got := range outcomes {
		time.Sleep(stagger)
		running.Go(func() (err error) {
			if *got, err = callCopy[quicOutcome](ctx, netem.Isolate, quicLab, t); err != nil {
				return fmt.Errorf("%v %s, %s: %w", t.Link, t.Direction, t.Case, err)
			}
			return nil
		})
	}
	if err := running.Wait(); err != nil {
		return err
	}
	for _, got := range outcomes {
		r.Accuracy.add(got.Accuracy)
	}
	for _, t := range trials {
		got, base := outcomes[t], outcomes[t.baseline()]
		for _, f := range t.figures(got, base) {
			f.Setting, f.Doubtful = fmt.Sprintf("%v %s", t.Link, t.Direction), got.Accuracy.Doubtful() || base.Accuracy.Doubtful()
			r.add(f)
		}
	}
	r.note("Each rate covers %v. The rival is Cubic on another host.", o.Duration)
	return nil
}

// baseline returns the trial with which t is compared: the same on TCP, or else Cubic alone.
func (t quicTrial) baseline() quicTrial {
	if t.TCP = true; t.Case != sharesCase && t.Case != requestsCase {
		t.Case = baseline
	}
	return t
}

func (t quicTrial) figures(got, base *quicOutcome) []Figure {
	// The baseline has its rate from the start, and then from after the head start.
	ofCubic := func(name string, rate, alone netem.Rate, least float64) Figure {
		return Figure{Name: name, Value: share(rate, alone), Raw: new(megabits(rate)), Baseline: Baseline{"cubic alone", megabits(alone)}, Target: &Target{AtLeast, least}}
	}
	switch t.Case {
	case Alone:
		delay := func(name string, i int) Figure {
			return Figure{Name: name, Value: millis(got.Times[i]), Baseline: Baseline{"cubic alone", millis(base.Times[i])}, Target: &Target{AtMost, milliseconds(quicDelay)}}
		}
		return []Figure{ofCubic("share of the idle link", got.Rates[0], base.Rates[0], quicShare), delay("added delay, median", 0), delay("added delay, 95th percentile", 1)}
	case RivalJoins:
		return []Figure{ofCubic("a rival that joins keeps", got.Rates[0], base.Rates[0], quicShare)}
	case ScavengerJoins:
		return []Figure{ofCubic("a rival that is joined keeps", got.Rates[0], base.Rates[1], quicShare)}
	case sharesCase:
		of := func(o *quicOutcome) Quantity { return ratio(o.Rates[0], o.Rates[1]) }
		return []Figure{Figure{Name: "priorities 3:1", Value: of(got), Baseline: Baseline{"TCP group", of(base)}}.between(3*0.9, 3*1.1)}
	case inTimeCase:
		return []Figure{{
			Name: "a fifth of the link beside Cubic: time taken, of the deadline", Value: share(got.Times[0], t.Duration), Raw: new(seconds(got.Times[0])), Target: &Target{AtMost, 100},
		}}
	case requestsCase:
		return []Figure{{
			Name: "requests in turn", Value: ratio(got.Times[0], base.Times[0]), Raw: new(seconds(got.Times[0])),
			Baseline: Baseline{"new TCP connections with TLS", seconds(base.Times[0])}, Target: &Target{AtMost, 0.6},
		}}
	default:
		return []Figure{{Name: "longest pause when the interface goes down", Value: millis(got.Times[0]), Target: &Target{AtMost, milliseconds(time.Second)}}}
	}
}
