package session

import (
	"errors"
	"sync"
	"time"

	"github.com/neat-go/neat/internal/session/wire"
)

const (
	// idleAfter its last sample, a seat costs no messages.
	idleAfter = time.Second
	// pushGap lets the pushes that a burst of events causes share a frame.
	pushGap = 2 * time.Millisecond
)

var (
	errSeatTaken = errors.New("that seat is taken")
	errNoSeat    = errors.New("there is no such seat")
)

// A roster is the seats of one session, at the daemon's end.
type roster struct {
	mu      sync.Mutex // never held while calling a member
	held    map[seatID]*occupant
	stirred map[seatID]*occupant
	pushing bool
	pusher  sync.WaitGroup
}

type occupant struct {
	member Member
	joined time.Time

	mu          sync.Mutex   // held while calling shared, whose time must not go back
	shared      SharedMember // nil if the daemon has the datapath, and after leaving
	at, sampled time.Duration
	window      int64 // as last told
}

// join seats a member. With a socket, the daemon gets the datapath too.
func (s *Server) join(handler Handler, request *wire.Membership, socket SocketLoan) (*wire.Frame, error) {
	coupler, ok := handler.(Coupler)
	if !ok {
		return nil, errUnknownRequest
	}
	m, err := decodeMembership(request)
	if err != nil {
		return nil, err
	}
	id, o := seatID(request.GetSeat()), &occupant{joined: time.Now()}
	if !s.seats.add(id, o) {
		return nil, errSeatTaken
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if socket != nil {
		o.member, err = coupler.AttachMember(m, socket, func() { s.seats.remove(id, o) })
	} else {
		o.shared, err = coupler.Join(m, func() { s.stir(id, o) })
		o.member = o.shared
	}
	if err != nil {
		o.shared = nil
		s.seats.remove(id, o)
		return nil, err
	}
	return encodeStanding(o.member.Standing()), nil
}

func (r *roster) add(id seatID, o *occupant) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.held[id] != nil {
		return false
	}
	if r.held == nil {
		r.held = make(map[seatID]*occupant)
	}
	r.held[id] = o
	return true
}

func (r *roster) get(id uint64) *occupant {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.held[seatID(id)]
}

func (r *roster) remove(id seatID, o *occupant) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.held[id] == o {
		delete(r.held, id)
	}
}

func (s *Server) amend(request *wire.Amend) (*wire.Frame, error) {
	o := s.seats.get(request.GetSeat())
	if o == nil {
		return nil, errNoSeat
	}
	if request.GetTerms() != nil {
		o.member.Set(decodeTerms(request.GetTerms()))
	}
	return encodeStanding(o.member.Standing()), nil
}

func (s *Server) progress(request *wire.Progress) *wire.Frame {
	windows := make(map[uint64]int64)
	samples := request.GetSamples()
	for _, sample := range samples[:min(len(samples), maxSamples)] {
		if o := s.seats.get(sample.GetSeat()); o != nil {
			windows[sample.GetSeat()] = o.update(sample)
		}
	}
	for _, id := range request.GetLeft() {
		if o := s.seats.get(id); o != nil {
			s.seats.remove(seatID(id), o)
			o.leave()
		}
	}
	return windowsFrame(windows)
}

func windowsFrame(windows map[uint64]int64) *wire.Frame {
	return &wire.Frame{Body: &wire.Frame_Windows{Windows: &wire.Windows{Windows: windows}}}
}

func (o *occupant) update(encoded *wire.Sample) (window int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.shared == nil {
		return 0
	}
	now := time.Since(o.joined)
	sample := decodeSample(encoded, max(o.at, now-patience), now)
	if o.at = sample.At; encoded.GetSegment() == 0 {
		o.window = int64(o.shared.Window(o.at))
	} else {
		o.sampled, o.window = now, int64(o.shared.Update(sample))
	}
	return o.window
}

// news returns the window, and whether the client needs it.
func (o *occupant) news() (window int64, needed bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	now, told := time.Since(o.joined), o.window
	if o.shared == nil || told == 0 || now-o.sampled > idleAfter {
		return 0, false
	}
	o.at, o.window = now, int64(o.shared.Window(now))
	return o.window, o.window != told
}

func (o *occupant) leave() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.shared != nil {
		o.shared.Leave()
		o.shared = nil
	}
}

// stir has a seat's window sent soon. A client that does not read delays only its own.
func (s *Server) stir(id seatID, o *occupant) {
	r := &s.seats
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.held[id] != o {
		return
	}
	if r.stirred == nil {
		r.stirred = make(map[seatID]*occupant)
	}
	if r.stirred[id] = o; !r.pushing {
		r.pushing = true
		r.pusher.Go(s.push)
	}
}

func (s *Server) push() {
	for r := &s.seats; ; time.Sleep(pushGap) {
		r.mu.Lock()
		stirred := r.stirred
		r.stirred, r.pushing = nil, stirred != nil
		r.mu.Unlock()
		if stirred == nil {
			return
		}
		windows := make(map[uint64]int64)
		for id, o := range stirred {
			if window, needed := o.news(); needed {
				windows[uint64(id)] = window
			}
		}
		if len(windows) > 0 {
			_ = s.link.send(windowsFrame(windows)) // fails only if the link has
		}
	}
}

// vacateSeats follows the session's end.
func (s *Server) vacateSeats() {
	s.seats.mu.Lock()
	held := s.seats.held
	s.seats.held = nil
	s.seats.mu.Unlock()
	for _, o := range held {
		o.leave()
	}
	s.seats.pusher.Wait()
}
