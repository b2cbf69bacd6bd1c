package mapping

import (
	"container/heap"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// A schedule orders the frames of a session. Control frames go first. Data goes
// by start-time fair queueing (Goyal, Vin and Cheng, 1996): the flow with the
// earliest virtual start is next, and a frame delays its flow by its size over
// the weight. So a flow that was quiet waits for one frame at most.
type schedule struct {
	urgent  []*Flow // have a control frame
	waiting byStart // have data, and the credit and the window for it
	clock   float64 // the start of the latest frame
}

// A schedState is a flow's state in the schedule.
type schedState struct {
	start           float64
	urgent, waiting bool
	// A stalled flow has more to send, but waits for credit or for a CPU. It makes up for the
	// turns that it missed at twice its weight, because a burst would delay the other flows.
	stalled bool
	deficit float64 // bytes
}

// maxDeficit is a few time slices of the operating system at loopback's speed.
const maxDeficit = 8 << 20

type byStart []*Flow

func (h byStart) Len() int           { return len(h) }
func (h byStart) Less(i, j int) bool { return h[i].start < h[j].start }
func (h byStart) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *byStart) Push(f any)        { *h = append(*h, f.(*Flow)) }
func (h *byStart) Pop() any {
	last := len(*h) - 1
	f := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return f
}

// Weight returns the weight that a priority gives: 1 for none, and otherwise
// the nearest that the scheduler's arithmetic can serve.
func Weight(priority float64) float64 {
	if !(priority > 0) {
		return 1
	}
	return min(max(priority, 1e-30), 1e30)
}

// reschedule queues a flow for the frames that it has to send, and frees its slot once it has
// ended. It must follow every change of the flow's state.
func (s *Session) reschedule(f *Flow) {
	if f.peerDone && f.last == frameSent {
		s.freeSlot(f)
	}
	if !f.urgent && f.nextControl() != 0 {
		f.urgent = true
		s.urgent = append(s.urgent, f)
		s.wakeSender()
	}
	if !f.waiting && f.eligible() {
		if f.stalled {
			f.deficit = min(f.deficit+max(s.clock-f.start, 0)*f.priority, maxDeficit)
		} else {
			f.deficit = 0
		}
		f.waiting, f.start = true, max(f.start, s.clock)
		heap.Push(&s.waiting, f)
		s.wakeSender()
	}
}

func (s *Session) setWeight(f *Flow, weight float64) {
	if f.start > s.clock {
		f.start = s.clock + (f.start-s.clock)*f.priority/weight
		heap.Init(&s.waiting)
	}
	f.priority, f.deficit = weight, 0
}

// next returns a frame of at most size bytes, or a message without Data if no frame is due. If
// the frame is the last of a flow, next also returns that flow.
func (s *Session) next(buffer []byte, size int) (m assoc.Message, ended *Flow) {
	if s.goAway == frameDue {
		s.goAway = frameSent
		return assoc.Message{PPID: ppid, Data: (&frame{kind: kindGoAway}).append(buffer[:0])}, nil
	}
	for len(s.urgent) > 0 {
		f := pop(&s.urgent)
		f.urgent = false
		if k := f.nextControl(); k != 0 {
			if m = f.controlFrame(buffer, k); f.last == frameSent {
				ended = f
			}
			f.countSent(m, false)
			s.reschedule(f)
			return m, ended
		}
	}
	for len(s.waiting) > 0 && m.Data == nil {
		f := s.waiting[0]
		if f.eligible() {
			m = f.dataFrame(buffer, size)
			f.countSent(m, true)
			s.charge(f, len(m.Data))
		}
		if f.eligible() {
			heap.Fix(&s.waiting, 0)
		} else {
			f.waiting, f.stalled = false, f.sendWindow == 0 && (f.writing || f.out.sent < f.out.written)
			heap.Pop(&s.waiting)
			s.reschedule(f)
		}
	}
	return m, nil
}

func (s *Session) charge(f *Flow, bytes int) {
	free := min(f.deficit, float64(bytes)/2)
	f.deficit -= free
	step := (float64(bytes) - free) / f.priority
	if s.clock = f.start; bytes > 0 && s.clock > step*1e9 { // the step would be lost in rounding
		for _, slot := range s.slots {
			if slot.flow != nil {
				slot.flow.start -= s.clock
			}
		}
		s.clock = 0
	}
	f.start += step
}
