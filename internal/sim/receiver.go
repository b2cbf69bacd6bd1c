package sim

import (
	"time"

	"github.com/neat-go/neat/ccc"
)

// A receiver runs [Sender.Receiver]. Its window limits the data in flight, so
// unlike a real one it does not close while a lost segment is awaited.
type receiver struct {
	flow *Flow
	tap  *tap

	coming   fifo[packet]
	arrivals *lane
	offers   fifo[ccc.Bytes] // the window in each acknowledgement that is on its way
	has      []bool          // by segment
	srtt     time.Duration
}

func newReceiver(f *Flow) *receiver {
	r := &receiver{flow: f, tap: &tap{flow: f, controller: f.sender.Receiver}}
	r.arrivals = newLane(&f.net.agenda, r.arrive)
	return r
}

func (r *receiver) expect(pkt packet) {
	r.coming.push(pkt)
	r.arrivals.schedule(pkt.arrived)
}

func (r *receiver) arrive() {
	pkt, news := r.coming.pop(), &r.tap.news
	if r.tap.poll > 0 { // TCP_INFO shows the gap, and not its repair
		news.Lost = news.Lost || pkt.segment > len(r.has)
	} else {
		news.Lost = pkt.segment < len(r.has)
	}
	for len(r.has) <= pkt.segment {
		r.has = append(r.has, false)
	}
	if !r.has[pkt.segment] {
		r.has[pkt.segment] = true
		news.Delivered += pkt.payload
	}

	rtt := pkt.arrived - pkt.echoed
	if r.srtt == 0 {
		r.srtt = rtt
	}
	r.srtt += (rtt - r.srtt) / 8
	r.tap.timed(rtt, r.srtt)
	if peer, ok := r.tap.stamp(pkt.sent, pkt.echoed); ok {
		news.OneWay = pkt.arrived - r.flow.sender.Start - peer
	}
	r.tap.report()
	r.offers.push(r.tap.window)
}
