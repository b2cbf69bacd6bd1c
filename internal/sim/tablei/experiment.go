package main

import (
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/sim"
)

// A span is the time from one moment to another.
type span struct{ from, to time.Duration }

// An experiment is a link, its Cubic rivals, and a transfer with a deadline.
type experiment struct {
	link       sim.Link
	background sim.Rate
	rivals     []span
	gap        span // has no rival
	transfer   span // from its start to its deadline
	end        time.Duration
}

// gapLength is the time without rivals. It is not scaled with the rest of the schedule.
const gapLength = 10 * time.Second

// paperLink has 10 ms each way, two access links of 1 ms, and a buffer of one
// bandwidth-delay product.
var paperLink = sim.Link{Rate: 100 * sim.Mbps, RTT: 24 * time.Millisecond, Buffer: 24 * time.Millisecond}

// tableI is the paper's schedule on a link, with each of its seconds lasting unit.
func tableI(link sim.Link, unit time.Duration) experiment {
	gap := span{1000 * unit, 1000*unit + gapLength}
	return experiment{
		link: link, background: link.Rate / 10,
		rivals: []span{
			{0, 600 * unit}, {200 * unit, gap.from}, {800 * unit, gap.from},
			{gap.to, 1600 * unit}, {1200 * unit, 2000 * unit}, {1400 * unit, 1800 * unit},
		},
		gap: gap, transfer: span{400 * unit, 1700 * unit}, end: 2000 * unit,
	}
}

// A trial is one controller with one amount to send.
type trial struct {
	controller string
	// load is the part of the link that the transfer needs to be just in time.
	load float64
	// unlimited lifts the limit on the weight's increase.
	unlimited bool
}

func (t trial) String() string {
	if t.unlimited {
		return t.controller + ", no limit"
	}
	return t.controller
}

func (e experiment) run(t trial, seed uint64) (outcome, error) {
	var params lbe.Params
	if t.unlimited {
		params = lbe.Params{"weight_increase": 1}
	}
	controller, err := deadline.New(t.controller, params, ccc.Signals{PerPacket: true})
	if err != nil {
		return outcome{}, err
	}
	allowed := e.transfer.to - e.transfer.from
	size := ccc.Bytes(t.load * float64(e.link.Rate) / 8 * allowed.Seconds())
	controller.Aim(deadline.Goal{Remaining: size, Due: allowed})

	network := sim.New(seed)
	network.Resolution = time.Second
	path := network.AddPath(e.link)
	path.AddBackground(e.background)
	o := outcome{experiment: e, trial: t}
	for _, r := range e.rivals {
		o.rivalFlows = append(o.rivalFlows, path.AddFlow(sim.Sender{Controller: new(sim.Cubic), Start: r.from, Stop: r.to}))
	}
	o.flow = path.AddFlow(sim.Sender{Controller: controller, Start: e.transfer.from, Size: size})
	network.Run(e.end)
	return o, nil
}
