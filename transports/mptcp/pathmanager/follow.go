package pathmanager

import (
	"errors"
	"slices"
	"time"

	"github.com/neat-go/neat/transports/mptcp/internal/pm"
)

// A survey reads all subflows from the kernel, which has no event for a path
// that goes dead, and drops events when memory is short.
const (
	surveyInterval = 400 * time.Millisecond
	// idleInterval applies while no connection has a choice of paths.
	idleInterval = 10 * time.Second
	// surveyRest times a survey's duration passes before the next, which keeps
	// surveys to a tenth of a processor however many sockets there are.
	surveyRest = 9
)

type survey struct {
	began  time.Time
	rested time.Time
	cost   time.Duration
	wanted bool
}

func (s *survey) due(now time.Time) bool {
	since := now.Sub(s.began)
	return now.After(s.rested) && (s.wanted && since >= surveyInterval || since >= idleInterval)
}

func (m *Manager) handle(e pm.Event) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c, now := m.connections[e.Token], time.Now()
	// An address can be announced with the packet that establishes the connection.
	if c == nil && (e.Kind == pm.Established || e.Kind == pm.Announced) {
		c = newConnection(e.Token)
		m.connections[e.Token] = c
	}
	if c == nil {
		return
	}
	switch e.Kind {
	case pm.Established:
		if first, ok := m.findFirst(e); ok && !c.first.Local.IsValid() {
			m.adopt(c, first, e.Accepted, now)
		} else if !ok {
			m.survey.wanted = true
		}
		if e.DenyJoin {
			delete(c.offered, 0)
			c.generation = 0
		}
	case pm.Closed:
		m.drop(c)
		return
	case pm.Announced:
		c.offer(e.RemoteID, e.Remote)
	case pm.Withdrawn:
		delete(c.offered, e.RemoteID)
		c.generation = 0
	case pm.SubflowEstablished:
		if found, err := m.lookup.Find(e.Ends, e.Interface); err == nil && found.Token == c.token {
			c.note(found, now).Established = true
		}
	case pm.SubflowClosed:
		c.forget(e.Ends)
	default:
		return
	}
	m.tend(c, now)
}

// findFirst looks up a first subflow, whose event does not say if it is bound.
func (m *Manager) findFirst(e pm.Event) (pm.Subflow, bool) {
	first, err := m.lookup.Find(e.Ends, 0)
	if holder, ok := m.view.holder(e.Local.Addr()); ok && err != nil {
		first, err = m.lookup.Find(e.Ends, holder.Index)
	}
	first.Established = true
	return first, err == nil && first.Token == e.Token
}

// adopt starts to manage a connection from its oldest subflow.
func (m *Manager) adopt(c *connection, first pm.Subflow, accepted bool, now time.Time) {
	c.first, c.uid, c.accepted = first.Ends, first.UID, accepted
	c.unmanaged = errors.Is(m.kernel.Check(c.token), pm.ErrUnmanaged)
	c.offer(first.RemoteID, first.Remote)
	c.note(first, now)
	m.view.settle(c, first)
}

// note takes in a fresh reading of a subflow.
func (c *connection) note(found pm.Subflow, now time.Time) *subflow {
	s := c.find(found.Ends)
	if s == nil {
		s = c.add(found, now)
	}
	if found.BytesReceived > s.BytesReceived {
		for _, other := range c.subflows {
			other.missed += found.BytesReceived - s.BytesReceived
		}
		s.missed = 0
	}
	if found.Ends == c.first && found.UID != c.uid { // it has no owner until it is accepted
		c.uid, c.generation, s.generation = found.UID, 0, -1
	}
	s.confirmed = s.confirmed || found.Established
	found.Established = found.Established || s.Established
	s.Subflow = found
	return s
}

func (m *Manager) drop(c *connection) {
	delete(m.connections, c.token)
	if c.claim != nil {
		c.claim.end()
	}
}

// sweep surveys, and tends every connection. It holds the mutex for one at a time.
func (m *Manager) sweep() {
	began := time.Now()
	subflows, err := m.lister.List()
	if err != nil {
		m.log.Warn("cannot list MPTCP's subflows", "error", err)
		m.survey.rested = began.Add(idleInterval)
		return
	}
	// One that was merely kept from the processor must not put off the next.
	cost := min(time.Since(began), 2*m.survey.cost+surveyInterval/surveyRest/2)
	m.survey = survey{began: began, rested: time.Now().Add(surveyRest * cost), cost: cost}
	byToken := make(map[pm.Token][]pm.Subflow)
	for _, token := range m.tokens() {
		byToken[token] = nil
	}
	for _, s := range subflows {
		byToken[s.Token] = append(byToken[s.Token], s)
	}
	for token, found := range byToken {
		m.reconcile(token, found)
	}
}

func (m *Manager) reconcile(token pm.Token, found []pm.Subflow) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c, now := m.connections[token], time.Now()
	if len(found) == 0 && c != nil && errors.Is(m.kernel.Check(token), pm.ErrGone) {
		m.drop(c)
		return
	}
	if c == nil || !c.first.Local.IsValid() {
		at := slices.IndexFunc(found, func(s pm.Subflow) bool { return s.Established && !s.Joined })
		if at < 0 {
			at = slices.IndexFunc(found, func(s pm.Subflow) bool { return s.Established })
		}
		if at < 0 {
			return
		}
		if c == nil {
			c = newConnection(token)
			m.connections[token] = c
		}
		m.adopt(c, found[at], !found[at].Dialled, now)
		for _, s := range found { // all that is left of the peer's announcements
			if s.Dialled && s.Established {
				c.offer(s.RemoteID, s.Remote)
				c.roam = c.roam || s.Interface != found[at].Interface
			}
		}
	}
	for _, s := range found {
		c.note(s, now)
	}
	c.subflows = slices.DeleteFunc(c.subflows, func(s *subflow) bool {
		if slices.ContainsFunc(found, func(f pm.Subflow) bool { return f.Ends == s.Ends }) {
			return false
		}
		_, err := m.lookup.Find(s.Ends, s.Interface) // a list can miss one
		return errors.Is(err, pm.ErrNoSubflow)
	})
	m.tend(c, now)
}
