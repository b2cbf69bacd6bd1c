package scenario

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// slowRecoveryTime leaves room for the 20 s that some algorithms are said to need.
const slowRecoveryTime = 30 * time.Second

var comparisonParts = []part{
	{Alone, []netem.Link{homeLink}, false, bench.alone},
	{"cubic-joins", []netem.Link{homeLink}, false, func(b bench) experiment { return b.rivalry(meter.Cubic, rivalLast, nil, slowRecoveryTime) }},
	{"bbr-joins", []netem.Link{homeLink}, false, func(b bench) experiment { return b.rivalry(meter.BBR, rivalLast, nil, slowRecoveryTime) }},
}

func runLBE(ctx context.Context, o Options, r *Result) error {
	if err := o.prepare(r); err != nil {
		return err
	}
	algorithms := o.algorithms(ctx, r)
	err := runExperiments(ctx, o, r, func(o Options) []experiment { return o.comparisons(algorithms) })
	groupBySetting(r.Figures)
	return err
}

func (o Options) comparisons(algorithms []subject) (all []experiment) {
	subjects := append(slices.Clone(algorithms), kernelSubject(meter.Cubic), kernelSubject(meter.BBR))
	for _, p := range comparisonParts {
		for _, link := range o.linksFor(p) {
			for _, s := range subjects {
				all = append(all, p.build(bench{o: o, link: link, subject: s, name: p.name, sheet: string(p.name) + " " + link.String(), survey: true}))
			}
		}
	}
	for _, p := range papers {
		// A paper's experiment has its own link, so --link leaves it out unless --case names it.
		if slices.Contains(o.Cases, p.name) && (len(o.Links) == 0 || o.named) {
			all = append(all, p.experiments(o, algorithms)...)
		}
	}
	return all
}

// kernelSubject returns plain TCP with one of the kernel's algorithms as a subject.
func kernelSubject(cc meter.Congestion) subject { return subject{Controller: string(cc)} }

// algorithms returns a subject for each algorithm, as sender or as receiver, on the
// best datapath that works.
func (o Options) algorithms(ctx context.Context, r *Result) (able []subject) {
	var wanted []subject
	for _, name := range lbe.Names() {
		if len(o.Controllers) > 0 && !slices.Contains(o.Controllers, name) {
			continue
		}
		sender, err := lbe.New(name, nil, ccc.Signals{PerPacket: true, OneWay: true, SubSegment: true})
		sends := err == nil && sender.Name == name
		switch {
		case sends && slices.Contains(o.Datapaths, EBPF):
			wanted = append(wanted, subject{Controller: name, Datapath: EBPF, Privileged: true})
		case sends && slices.Contains(o.Datapaths, Pacing):
			wanted = append(wanted, subject{Controller: name, Datapath: Pacing})
		}
		// The default controller is meant for both ends, and must download without privilege.
		if (!sends || name == lbe.Default) && slices.Contains(o.Datapaths, Rwnd) {
			wanted = append(wanted, subject{Controller: name, Datapath: Rwnd, Privileged: !sends && isRoot()})
		}
	}
	if slices.Contains(o.Datapaths, EBPF) && slices.Contains(o.Datapaths, Pacing) {
		if cause := o.withoutEBPF(ctx); cause != "" {
			r.note("Senders ran on pacing, which only approximates a window, and not on ebpf: %s.", cause)
			for i, s := range wanted {
				if s.Datapath == EBPF {
					wanted[i] = subject{Controller: s.Controller, Datapath: Pacing}
				}
			}
		}
	}
	for _, a := range o.probe(ctx, wanted) {
		_, lacksSignal := lbe.New(a.subject.Controller, nil, ccc.Signals{Receiver: a.subject.Datapath == Rwnd})
		switch {
		case a.err == nil:
			able = append(able, a.subject)
		case !a.subject.Privileged && lacksSignal != nil:
			r.note("%v is left out: %v.", a.subject, lacksSignal)
		default:
			r.fail(a.subject.String(), a.err)
		}
	}
	return able
}

// withoutEBPF returns why the ebpf datapath cannot be used, or "" if it can.
func (o Options) withoutEBPF(ctx context.Context) string {
	if !isRoot() {
		return "that needs a lab that root starts"
	}
	if err := o.probe(ctx, []subject{{Controller: lbe.Default, Datapath: EBPF, Privileged: true}})[0].err; err != nil {
		return oneLine(err)
	}
	return ""
}

// groupBySetting moves the figures of each setting up to the first of them.
func groupBySetting(figures []Figure) {
	first := map[string]int{}
	for i, f := range slices.Backward(figures) {
		first[f.Setting] = i
	}
	slices.SortStableFunc(figures, func(a, b Figure) int { return cmp.Compare(first[a.Setting], first[b.Setting]) })
}
