package session

import (
	"errors"
	"sync"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/internal/terms"
)

const (
	// idleAfter is how long after its last sample a member stops causing messages.
	idleAfter = time.Second
	// pushGap is the pause between two frames of windows, so that a burst of changes shares one.
	pushGap = 2 * time.Millisecond
)

var (
	errMemberExists = errors.New("that member has already joined")
	errNoMember     = errors.New("there is no such member")
)

// A GroupMember is a member of one of the daemon's groups, such as a [group.Local].
type GroupMember interface {
	ccc.Shared
	SetTerms(terms.Terms)
	Status() group.Status
}

// A memberTable has the members of one session, at the daemon's end.
type memberTable struct {
	mu      sync.Mutex // never held while calling a member
	held    map[memberID]*servedMember
	changed map[memberID]*servedMember
	pushing bool
	pusher  sync.WaitGroup
}

type servedMember struct {
	member GroupMember
	joined time.Time

	mu           sync.Mutex // held while giving the member a time, which must not go back
	takesSamples bool       // false if the daemon has the datapath, and after leaving
	at, sampled  time.Duration
	window       int64 // as last sent
}

// join adds a member to a group. If a socket is given, the daemon runs the datapath too.
func (s *Server) join(handler Handler, request *wire.Membership, socket PassedSocket) (*wire.Frame, error) {
	m, err := decodeMembership(request)
	if err != nil {
		return nil, err
	}
	if socket != nil && !m.Explicit() {
		return nil, errors.New("the membership has neither a group nor a deadline")
	}
	id, served := memberID(request.GetSeat()), &servedMember{joined: time.Now()}
	if !s.members.add(id, served) {
		return nil, errMemberExists
	}
	served.mu.Lock()
	defer served.mu.Unlock()
	if socket != nil {
		served.member, err = handler.Attach(m, socket, func() { s.members.remove(id, served) })
	} else {
		served.member, err = handler.Join(m, func() { s.pushSoon(id, served) })
		served.takesSamples = err == nil
	}
	if err != nil {
		s.members.remove(id, served)
		return nil, err
	}
	return encodeStatus(served.member.Status()), nil
}

func (t *memberTable) add(id memberID, served *servedMember) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.held[id] != nil {
		return false
	}
	if t.held == nil {
		t.held = make(map[memberID]*servedMember)
	}
	t.held[id] = served
	return true
}

func (t *memberTable) get(id uint64) *servedMember {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.held[memberID(id)]
}

func (t *memberTable) remove(id memberID, served *servedMember) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.held[id] == served {
		delete(t.held, id)
	}
}

func (s *Server) amend(request *wire.Amend) (*wire.Frame, error) {
	served := s.members.get(request.GetSeat())
	if served == nil {
		return nil, errNoMember
	}
	if request.GetTerms() != nil {
		served.member.SetTerms(decodeTerms(request.GetTerms()))
	}
	return encodeStatus(served.member.Status()), nil
}

func (s *Server) progress(request *wire.Progress) *wire.Frame {
	windows := make(map[uint64]int64)
	samples := request.GetSamples()
	for _, sample := range samples[:min(len(samples), maxSamples)] {
		if served := s.members.get(sample.GetSeat()); served != nil {
			windows[sample.GetSeat()] = served.update(sample)
		}
	}
	for _, id := range request.GetLeft() {
		if served := s.members.get(id); served != nil {
			s.members.remove(memberID(id), served)
			served.leave()
		}
	}
	return windowsFrame(windows)
}

func windowsFrame(windows map[uint64]int64) *wire.Frame {
	return &wire.Frame{Body: &wire.Frame_Windows{Windows: &wire.Windows{Windows: windows}}}
}

func (served *servedMember) update(encoded *wire.Sample) (window int64) {
	served.mu.Lock()
	defer served.mu.Unlock()
	if !served.takesSamples {
		return 0
	}
	now := time.Since(served.joined)
	sample := decodeSample(encoded, max(served.at, now-AnswerTimeout), now)
	if served.at = sample.At; encoded.GetSegment() == 0 {
		served.window = int64(served.member.Window(served.at))
	} else {
		served.sampled, served.window = now, int64(served.member.Update(sample))
	}
	return served.window
}

// changedWindow returns the window, and whether the client lacks it.
func (served *servedMember) changedWindow() (window int64, needed bool) {
	served.mu.Lock()
	defer served.mu.Unlock()
	now, sent := time.Since(served.joined), served.window
	if !served.takesSamples || sent == 0 || now-served.sampled > idleAfter {
		return 0, false
	}
	served.at, served.window = now, int64(served.member.Window(now))
	return served.window, served.window != sent
}

func (served *servedMember) leave() {
	served.mu.Lock()
	defer served.mu.Unlock()
	if served.takesSamples {
		served.member.Leave()
		served.takesSamples = false
	}
}

// pushSoon has a member's window sent soon. A client that does not read delays only its own windows.
func (s *Server) pushSoon(id memberID, served *servedMember) {
	t := &s.members
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.held[id] != served {
		return
	}
	if t.changed == nil {
		t.changed = make(map[memberID]*servedMember)
	}
	if t.changed[id] = served; !t.pushing {
		t.pushing = true
		t.pusher.Go(s.push)
	}
}

func (s *Server) push() {
	for t := &s.members; ; time.Sleep(pushGap) {
		t.mu.Lock()
		changed := t.changed
		t.changed, t.pushing = nil, changed != nil
		t.mu.Unlock()
		if changed == nil {
			return
		}
		windows := make(map[uint64]int64)
		for id, served := range changed {
			if window, needed := served.changedWindow(); needed {
				windows[uint64(id)] = window
			}
		}
		if len(windows) > 0 {
			_ = s.link.send(windowsFrame(windows)) // fails only if the link has
		}
	}
}

// leaveGroups takes all members out of their groups, after the session has ended.
func (s *Server) leaveGroups() {
	s.members.mu.Lock()
	held := s.members.held
	s.members.held = nil
	s.members.mu.Unlock()
	for _, served := range held {
		served.leave()
	}
	s.members.pusher.Wait()
}
