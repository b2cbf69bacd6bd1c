package deadline

import "github.com/neat-go/neat/ccc/lbe"

const (
	// paperPeriod is the Tw, in seconds, that the gains were tuned for.
	paperPeriod = 10

	weightIncrease = "weight_increase"

	// maxShortfall bounds the errors, which are infinite for a flow that is late or has
	// delivered nothing.
	maxShortfall = 4
)

// The paper limits the increase only under model-based control. At 1 there is no limit.
var (
	pidParameters = []lbe.Parameter{
		{Name: weightIncrease, Default: 1, Min: 0.001, Max: 1},
		{Name: "kp", Default: 0.5, Min: 0, Max: 10},
		{Name: "ki", Default: 0.03, Min: 0.001, Max: 1},
		{Name: "kd", Default: 0.1, Min: 0, Max: 10},
	}
	mbcParameters = []lbe.Parameter{{Name: weightIncrease, Default: 0.05, Min: 0.001, Max: 1}}
)

// A weight is w, by which the price of congestion is divided.
type weight struct {
	value, least, most float64
	increase           float64 // lw
}

func (w *weight) bounded(v float64) float64 { return min(max(v, w.least), w.most) }

// set moves towards v, and reports whether the limit on increases held it back.
func (w *weight) set(v float64) (limited bool) {
	v = w.bounded(v)
	w.value = limitIncrease(w.value, v, w.increase)
	return w.value < v
}

// limitIncrease is (19).
func limitIncrease(from, to, limit float64) float64 { return min(to, from+limit*to) }

// A reading is what a period has shown. Rates are in bytes per second.
type reading struct {
	rate     float64 // x̄
	target   float64 // ζ, for the next period
	modelled float64 // the weight that the algorithm's model gives for target
}

// shortfall is the relative error of (7) and (13).
func shortfall(target, rate float64) float64 { return min(target/max(rate, 1)-1, maxShortfall) }

// A control chooses the weight of each period.
type control interface {
	adjust(*weight, reading)
	// forget drops past errors, and goes on from the given weight.
	forget(weight float64)
}

// A pid is the control of (7) to (10). It treats each period as if it had the paper's length,
// so that the gains hold for any length.
type pid struct {
	kp, ki, kd float64
	integral   float64 // Ki·I
	lastError  float64
}

func newPID(p lbe.Params) control { return &pid{kp: p["kp"], ki: p["ki"], kd: p["kd"]} }

func (c *pid) adjust(w *weight, r reading) {
	e := shortfall(r.target, r.rate) * w.value
	c.integral = w.bounded(w.bounded(c.integral) + c.ki*paperPeriod*e)
	if w.set(c.kp*e + c.integral + c.kd*(e-c.lastError)/paperPeriod) {
		c.integral = min(c.integral, w.value)
	}
	c.lastError = e
}

func (c *pid) forget(weight float64) { c.integral, c.lastError = min(c.integral, weight), 0 }

// An mbc is the model-based control of (13) and (14).
type mbc struct {
	// aimedAt is the target of the running period. It is zero if the weight is
	// not the model's, since the error is then not the model's either.
	aimedAt    float64
	modelError float64
}

func newMBC(lbe.Params) control { return new(mbc) }

func (c *mbc) adjust(w *weight, r reading) {
	if c.aimedAt > 0 {
		c.modelError = shortfall(c.aimedAt, r.rate)
	}
	c.aimedAt = r.target
	if w.set(r.modelled * (1 + c.modelError)) {
		c.aimedAt = 0
	}
}

func (c *mbc) forget(float64) { *c = mbc{} }
