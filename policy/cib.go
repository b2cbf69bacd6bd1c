package policy

import (
	"slices"
	"sync/atomic"
	"time"
)

// A node is one CIB file.
type node struct {
	file         string
	origin       Origin
	uid          string
	root, link   bool
	match        []matcher // any one of them is enough
	alternatives []Properties
	expires      time.Time // zero for never
}

func (n *node) expired(now time.Time) bool { return !n.expires.IsZero() && !now.Before(n.expires) }

func (n *node) matches(ps Properties) bool {
	return slices.ContainsFunc(n.match, func(m matcher) bool { return m.matches(ps) })
}

// withUID adds the uid property, which a link node matches to name its parent.
func withUID(ps Properties, uid string) Properties {
	return ps.with(&Property{Key: keyUID, Value: Text(uid)})
}

// A cib is all CIB nodes, prepared for both kinds of lookup: Evaluate reads
// rows, and Decide reads entries.
type cib struct {
	nodes      []*node
	rows       atomic.Pointer[rowTable] // rebuilt when a node expires
	entries    []cibEntry
	entryIndex index
}

// endpointKeys say where a connection goes, as opposed to what it is like.
var endpointKeys = []Key{keyDomainName, keyInterface, keyIPVersion, keyLocalIP, keyPort, keyRemoteIP, keyRole}

// A cibEntry is one alternative of a node: some facts, and the endpoints for which they hold.
type cibEntry struct {
	node     *node
	endpoint matcher
	facts    Properties
}

func (c *cib) init(nodes []*node) {
	c.nodes = nodes
	var matchers []matcher
	for _, n := range nodes {
		for _, alternative := range n.alternatives {
			c.entries = append(c.entries, newCIBEntry(n, alternative))
			matchers = append(matchers, c.entries[len(c.entries)-1].endpoint)
		}
	}
	c.entryIndex = newIndex(matchers)
}

func newCIBEntry(n *node, alternative Properties) cibEntry {
	entry := cibEntry{node: n}
	for _, p := range alternative.list {
		if slices.Contains(endpointKeys, p.Key) && !p.Value.IsAny() {
			entry.endpoint = append(entry.endpoint, test{Property: p})
		}
		if p.Precedence != Immutable {
			// A fact must be immutable. Otherwise a preference, such as for an
			// unmetered path, would replace it.
			p = p.withValue(p.Value)
			p.Precedence = Immutable
		}
		entry.facts.list = append(entry.facts.list, p)
	}
	return entry
}

// facts returns the facts about a candidate's endpoint. Those from CIB files override
// the live ones from the system. As in a row, a node nearer the root overrides its
// children, and an extender (a node that matches but is no link) overrides all others.
func (c *cib) facts(candidate, live Properties, now time.Time) Properties {
	if len(c.entries) == 0 {
		return keepTransport(live, candidate)
	}
	endpoint := candidate.filter(func(p *Property) bool {
		return !p.Value.IsAny() && (p.Key == keyTransport || slices.Contains(endpointKeys, p.Key))
	})
	entries := c.entriesFor(endpoint, now)
	if len(entries) == 0 {
		return keepTransport(live, candidate)
	}

	// The system's interface acts as one more root.
	system := withUID(overlay(live, endpoint), endpoint.text(keyInterface))
	files, entries := linkedFacts(system, entries)
	row := overlay(system, files)
	for _, entry := range entries {
		if !entry.node.link && entry.node.matches(row) {
			files = overlay(files, entry.facts)
		}
	}
	return keepTransport(overlay(live, files), candidate)
}

// entriesFor returns, for each node that has not expired, its first entry that
// matches the endpoint.
func (c *cib) entriesFor(endpoint Properties, now time.Time) []cibEntry {
	var matched []cibEntry
	var exact bool // whether the last of matched also has the right transport
	transport := endpoint.find(keyTransport)
	found := c.entryIndex.lookup(endpoint)
	for i := found.next(0); i >= 0; i = found.next(i + 1) {
		entry := c.entries[i]
		sameNode := len(matched) > 0 && matched[len(matched)-1].node == entry.node
		if sameNode && exact || entry.node.expired(now) || !entry.endpoint.matches(endpoint) {
			continue
		}
		listed := entry.facts.find(keyTransport)
		switch {
		case listed == nil || transport != nil && (&test{Property: listed}).passes(transport):
			if sameNode {
				matched = matched[:len(matched)-1]
			}
			matched, exact = append(matched, entry), true
		case !sameNode && entry.node.root && entry.facts.find(keyInterface) != nil:
			// An interface's facts, such as metered, also hold for a transport that
			// its file does not list.
			entry.facts = entry.facts.without(keyTransport)
			matched, exact = append(matched, entry), false
		}
	}
	return matched
}

// linkedFacts gathers the facts of the root nodes and of the link nodes below them,
// level by level. It also returns the entries that it did not use.
func linkedFacts(system Properties, entries []cibEntry) (Properties, []cibEntry) {
	var files Properties
	parents := []Properties{system}
	take := func(belongs func(*node) bool) {
		entries = slices.DeleteFunc(entries, func(entry cibEntry) bool {
			if !belongs(entry.node) {
				return false
			}
			files = overlay(entry.facts, files)
			parents = append(parents, withUID(entry.facts, entry.node.uid))
			return true
		})
	}
	take(func(n *node) bool { return n.root || len(n.match) == 0 })
	for len(parents) > 0 && len(entries) > 0 {
		level := parents
		parents = nil
		take(func(n *node) bool { return n.link && slices.ContainsFunc(level, n.matches) })
	}
	return files, entries
}

// keepTransport lets facts add to the score of the candidate's transport, but
// not raise its precedence, so that a policy may still change the transport.
func keepTransport(facts, candidate Properties) Properties {
	stated, chosen := facts.find(keyTransport), candidate.find(keyTransport)
	if stated == nil {
		return facts
	}
	if chosen == nil || chosen.Value.kind != kindText {
		return facts.without(keyTransport)
	}
	return facts.with(&Property{Key: keyTransport, Score: stated.Score, Origin: stated.Origin})
}
