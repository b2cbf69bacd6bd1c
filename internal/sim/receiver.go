package sim

import (
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
)

// A receiver runs [Sender.Receiver]. Its window limits the data in flight, so
// unlike a real one it does not close while a lost segment is awaited.
type receiver struct {
	flow     *Flow
	datapath *datapath

	offers fifo[ccc.Bytes] // the window in each acknowledgement that is on its way
	has    []bool          // by segment
	echoed time.Duration   // by the last segment that timed a round trip

	srtt, polled time.Duration // the kernel's estimate, and its value at the last poll
	segments     int           // arrived since the last poll
	arrived      time.Duration // when the last segment arrived
}

func newReceiver(f *Flow) *receiver {
	return &receiver{flow: f, datapath: &datapath{flow: f, controller: f.sender.Receiver}}
}

func (r *receiver) arrive(pkt packet) {
	pending := &r.datapath.pending
	if r.datapath.poll > 0 { // TCP_INFO shows the gap, and not its repair
		pending.Lost = pending.Lost || pkt.segment > len(r.has)
	} else {
		pending.Lost = pkt.segment < len(r.has)
	}
	pending.Lost = pending.Lost || pkt.marked
	for len(r.has) <= pkt.segment {
		r.has = append(r.has, false)
	}
	if !r.has[pkt.segment] {
		r.has[pkt.segment] = true
		pending.Delivered += pkt.payload
	}

	if rtt := pkt.arrived - pkt.echoed; r.datapath.poll == 0 {
		pending.RTT = rtt
	} else {
		pending.RTT = r.polledRTT(pkt)
	}
	if peer, ok := r.datapath.stamp(pkt.sent, pkt.echoed); ok {
		pending.OneWay = pkt.arrived - r.flow.sender.Start - peer
	}
	r.datapath.report()
	r.offers.push(r.datapath.window)
}

// polledRTT imitates the RTT that the rwnd datapath derives from Linux's estimate.
// Linux counts whole milliseconds, takes only the first echo of each timestamp, and
// follows a fall at once. It smooths a rise, and ignores a rise while data is unread,
// as in a radio's burst. The datapath undoes the smoothing as if each acknowledgement
// had given a sample.
func (r *receiver) polledRTT(pkt packet) time.Duration {
	if r.datapath.pending.RTT == 0 {
		r.polled, r.segments = r.srtt, 0
	}
	if echoed := pkt.echoed.Truncate(time.Millisecond); echoed != r.echoed || r.srtt == 0 {
		rtt := max(pkt.arrived.Truncate(time.Millisecond)-echoed, time.Millisecond)
		if r.echoed = echoed; r.srtt == 0 || rtt < r.srtt {
			r.srtt = rtt
		} else if pkt.arrived > r.arrived {
			r.srtt += (rtt - r.srtt) / 8
		}
	}
	r.arrived, r.segments = pkt.arrived, r.segments+1
	if r.polled == 0 || r.srtt <= r.polled {
		return r.srtt
	}
	kept := math.Pow(7./8, float64((r.segments+1)/2))
	return time.Duration((float64(r.srtt) - kept*float64(r.polled)) / (1 - kept))
}
