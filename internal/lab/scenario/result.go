package scenario

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

// Format is the version of the JSON form of a [Result]. It rises when a field
// is removed or changes its meaning.
const Format = 1

// A Result is all that a run measured.
type Result struct {
	Format   int       `json:"format"`
	Scenario string    `json:"scenario"`
	Started  time.Time `json:"started"`
	Kernel   string    `json:"kernel"`
	CPUs     int       `json:"cpus"`
	Seed     uint64    `json:"seed"`
	Figures  []Figure  `json:"figures"`
	Notes    []string  `json:"notes"`
	// Failures say what should have been measured and could not be.
	Failures []string `json:"failures,omitempty"`
	Accuracy Accuracy `json:"accuracy"`
	Charts   []Chart  `json:"charts"`
	// Tallies are counts by name, too many to print.
	Tallies map[string]map[string]int `json:"tallies,omitempty"`
	// Refusals has the error for input past each limit.
	Refusals map[string]string `json:"refusals,omitempty"`
}

func newResult(scenario string, seed uint64) Result {
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease") // The kernel's version is optional.
	return Result{
		Format: Format, Scenario: scenario, Seed: seed,
		Started: time.Now().UTC().Truncate(time.Second),
		Kernel:  strings.TrimSpace(string(kernel)), CPUs: runtime.NumCPU(),
	}
}

// Met reports whether every figure was measured and met its target.
func (r *Result) Met() bool {
	return len(r.Failures) == 0 && !slices.ContainsFunc(r.Figures, func(f Figure) bool { return f.Verdict == Missed })
}

// add judges a figure and appends it.
func (r *Result) add(f Figure) {
	if f.Target != nil {
		f.Verdict = f.Target.judge(f.Value.Number)
		if f.Value.Over || f.Ceiling != nil && f.Ceiling.judge(f.Value.Number) == Missed {
			f.Verdict = Missed
		}
	}
	r.Figures = append(r.Figures, f)
}

// note adds a note, once.
func (r *Result) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(r.Notes, text) {
		r.Notes = append(r.Notes, text)
	}
}

// A Figure is one measured number.
type Figure struct {
	// Setting names the link and, if it matters, the subject.
	Setting string   `json:"setting"`
	Name    string   `json:"name"`
	Value   Quantity `json:"value"`
	// Raw is the measurement behind a value that is a ratio or a difference.
	Raw      *Quantity `json:"raw,omitempty"`
	Baseline Baseline  `json:"baseline,omitzero"`
	// Others are further baselines.
	Others []Baseline `json:"others,omitempty"`
	Target *Target    `json:"target,omitempty"`
	// Ceiling is a second limit, for a value that should lie in a range.
	Ceiling *Target `json:"ceiling,omitempty"`
	Verdict Verdict `json:"verdict,omitempty"`
	// With several runs, Runs has the value of each, and the fields above are those of the
	// median run. Worst is set only with a target, which says which way is worse.
	Runs  []Quantity `json:"runs,omitempty"`
	Worst *Quantity  `json:"worst,omitempty"`
	// EveryRun makes the worst run decide whether the target is met, in place of the median.
	EveryRun bool `json:"every_run,omitempty"`
	// Published is what a paper reports for the same experiment.
	Published string `json:"published,omitempty"`
	// Doubtful means that the emulator fell behind in a trial of this figure.
	Doubtful bool `json:"doubtful,omitempty"`
}

// A Unit is the unit of a [Quantity].
type Unit string

// The units.
const (
	Percent      Unit = "%"
	Milliseconds Unit = "ms"
	Mbps         Unit = "Mbit/s"
	Seconds      Unit = "s"
	Times        Unit = "times"
	RoundTrips   Unit = "RTTs"
	Packets      Unit = "packets"
	Runs         Unit = "runs"
	Flows        Unit = "flows"
	Megabytes    Unit = "MB"
	Things       Unit = "count"
	Index        Unit = ""
)

// A Quantity is a number with its unit.
type Quantity struct {
	Number float64 `json:"number"`
	Unit   Unit    `json:"unit"`
	// Over means that the trial ended first, so the true number is larger.
	Over bool `json:"over,omitempty"`
}

func millis(d time.Duration) Quantity  { return Quantity{Number: milliseconds(d), Unit: Milliseconds} }
func seconds(d time.Duration) Quantity { return Quantity{Number: d.Seconds(), Unit: Seconds} }
func megabits(r netem.Rate) Quantity   { return Quantity{Number: r.Mbps(), Unit: Mbps} }

func megabytes(bytes int64) Quantity { return Quantity{Number: float64(bytes) / 1e6, Unit: Megabytes} }

func count(n int, unit Unit) Quantity { return Quantity{Number: float64(n), Unit: unit} }

func ratio[T ~int64](part, whole T) Quantity {
	return Quantity{Number: float64(part) / float64(max(whole, 1)), Unit: Times}
}

func share[T ~int64 | ~int](part, whole T) Quantity {
	return Quantity{Number: 100 * float64(part) / float64(max(whole, 1)), Unit: Percent}
}

func (q Quantity) String() string {
	switch {
	case q.Over:
		return fmt.Sprintf("over %.1f %s", q.Number, q.Unit)
	case q.Unit == Index:
		return fmt.Sprintf("%.3f", q.Number)
	case q.Unit == Things:
		return fmt.Sprintf("%.0f", q.Number)
	case q.Unit == Packets, q.Unit == Runs, q.Unit == Flows:
		return fmt.Sprintf("%.0f %s", q.Number, q.Unit)
	case q.Unit == Percent, q.Unit == Milliseconds, q.Unit == RoundTrips:
		return fmt.Sprintf("%.1f %s", q.Number, q.Unit)
	default:
		return fmt.Sprintf("%.2f %s", q.Number, q.Unit)
	}
}

// A Baseline is what something other than NEAT achieved in the same run.
type Baseline struct {
	Name  string   `json:"name"`
	Value Quantity `json:"value"`
}

// A Relation says on which side of its limit a value should be.
type Relation string

// The relations.
const (
	AtLeast Relation = "at least"
	AtMost  Relation = "at most"
	Under   Relation = "under"
)

// A Target is a limit in the unit of a figure's value.
type Target struct {
	Relation Relation `json:"relation"`
	Limit    float64  `json:"limit"`
}

// A Verdict says whether a figure met its target. It is empty without one.
type Verdict string

// The verdicts.
const (
	Met    Verdict = "met"
	Missed Verdict = "missed"
)

func (t Target) judge(value float64) Verdict {
	switch {
	case t.Relation == AtLeast && value >= t.Limit,
		t.Relation == AtMost && value <= t.Limit,
		t.Relation == Under && value < t.Limit:
		return Met
	default:
		return Missed
	}
}

// Accuracy counts the emulator's errors over a run; see [netem.Stats].
type Accuracy struct {
	Packets int `json:"packets"`
	Late    int `json:"late"`
	Missed  int `json:"missed"`
}

func accuracyOf(p *netem.Path) (a Accuracy) {
	for _, s := range []netem.Stats{p.Stats(netem.ToServer), p.Stats(netem.ToClient)} {
		a.add(Accuracy{s.Delivered, s.Late, s.Missed})
	}
	return a
}

func (a *Accuracy) add(b Accuracy) {
	a.Packets += b.Packets
	a.Late += b.Late
	a.Missed += b.Missed
}

// Doubtful reports that the emulator's errors could have moved a 95th percentile or a rate.
func (a Accuracy) Doubtful() bool { return a.Missed > 0 || a.Late*20 > a.Packets }
