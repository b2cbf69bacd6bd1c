package group

import "net/netip"

// A FlowCount counts the flows that have one group's name and go to one host, on any
// transport. An SCTP association couples only its own flows, and a group only those on
// TCP. The count lets a flow report the others, with which it is not coupled.
type FlowCount struct{ All, OnSCTP int }

type countKey struct {
	uid  int
	name string
	host netip.Addr
}

// A Counted is one flow's part in a [FlowCount]. A nil one is in no group.
type Counted struct {
	registry *Registry
	key      countKey
	onSCTP   bool
}

// Count adds a flow to the count of a group, until [Counted.Remove].
func (u User) Count(name string, host netip.Addr, onSCTP bool) *Counted {
	c := &Counted{u.registry(), countKey{u.UID, name, host}, onSCTP}
	c.add(+1)
	return c
}

// Remove takes the flow out of the count. It is called once.
func (c *Counted) Remove() { c.add(-1) }

// Total returns the count, this flow included.
func (c *Counted) Total() FlowCount { return c.add(0) }

func (c *Counted) add(change int) FlowCount {
	if c == nil {
		return FlowCount{}
	}
	r := c.registry
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.counts[c.key]
	if n.All += change; c.onSCTP {
		n.OnSCTP += change
	}
	if r.counts == nil {
		r.counts = make(map[countKey]FlowCount)
	}
	if r.counts[c.key] = n; n.All == 0 {
		delete(r.counts, c.key)
	}
	return n
}
