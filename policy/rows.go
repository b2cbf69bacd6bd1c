package policy

import (
	"fmt"
	"slices"
	"time"
)

// Keys that mark a row as the record of an earlier connection.
const (
	keyCached  Key = "__cached"
	keyOutcome Key = "__he_candidate_success"
)

// A rowTable is the CIB flattened into rows, built from the nodes that had not expired.
type rowTable struct {
	live int // how many nodes it was built from; they expire in a fixed order, so this identifies them
	rows []Properties
}

func (c *cib) rowsAt(now time.Time) ([]Properties, error) {
	live := 0
	for _, n := range c.nodes {
		if !n.expired(now) {
			live++
		}
	}
	if table := c.rows.Load(); table != nil && table.live == live {
		return table.rows, nil
	}
	rows, err := buildRows(slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return n.expired(now) }))
	if err != nil {
		return nil, err
	}
	c.rows.Store(&rowTable{live, rows})
	return rows, nil
}

// lookup merges the request with each row that applies to it, and returns the best
// results. The unmerged request competes with them.
func (r *run) lookup(rows []Properties, request Properties) []Properties {
	found := []Properties{request}
	for _, row := range rows {
		if !r.countMerge(row, request) {
			return nil
		}
		if !rowApplies(row, request) {
			continue
		}
		if merged, err := merge(row, request); err == nil {
			found = append(found, merged)
		}
	}
	rank(found)
	found = found[:min(len(found), rowsKept)]
	if !r.countCandidates(len(found)-1, Origin{Source: "the CIB"}) {
		return nil
	}
	return found
}

// rowApplies reports whether a row has every key that the request requires. A row that
// records a connection must also have the request's transport, address and port.
func rowApplies(row, request Properties) bool {
	for _, p := range request.list {
		if p.Precedence == Immutable && row.find(p.Key) == nil {
			return false
		}
	}
	if cached := row.find(keyCached); row.find(keyOutcome) == nil && (cached == nil || !cached.Value.equal(Bool(true))) {
		return true
	}
	for _, key := range []Key{keyTransport, keyRemoteIP, keyPort} {
		if a, b := row.find(key), request.find(key); a != nil && b != nil && !overlaps(&a.Value, &b.Value) {
			return false
		}
	}
	return true
}

// A nodeFinder finds the nodes whose match some properties satisfy.
type nodeFinder struct {
	owners   []*node // of each matcher
	matchers []matcher
	index    index
}

func newNodeFinder(nodes []*node, link bool) *nodeFinder {
	f := &nodeFinder{}
	for _, n := range nodes {
		if n.link == link {
			f.matchers = append(f.matchers, n.match...)
			f.owners = append(f.owners, slices.Repeat([]*node{n}, len(n.match))...)
		}
	}
	f.index = newIndex(f.matchers)
	return f
}

// find returns the nodes that match any of the subjects, in the order of loading.
func (f *nodeFinder) find(subjects ...Properties) []*node {
	hits := make(bitset, (len(f.matchers)+63)/64)
	for _, subject := range subjects {
		found := f.index.lookup(subject)
		for i := found.next(0); i >= 0; i = found.next(i + 1) {
			if f.matchers[i].matches(subject) {
				hits.add(i)
			}
		}
	}
	var nodes []*node
	for i := hits.next(0); i >= 0; i = hits.next(i + 1) {
		nodes = append(nodes, f.owners[i])
	}
	return slices.Compact(nodes)
}

type rowBuilder struct {
	links, extenders *nodeFinder
	children         map[*node][]*node
	rows             []Properties
	paths            int
}

func buildRows(nodes []*node) ([]Properties, error) {
	b := rowBuilder{links: newNodeFinder(nodes, true), extenders: newNodeFinder(nodes, false), children: map[*node][]*node{}}
	for _, root := range nodes {
		if !root.root {
			continue
		}
		first := len(b.rows)
		if err := b.descend([]*node{root}, root.alternatives); err != nil {
			return nil, err
		}
		for _, row := range b.rows[first:] {
			for _, extender := range b.extenders.find(row) {
				for _, alternative := range extender.alternatives {
					b.rows = append(b.rows, overlay(row, alternative))
				}
				if len(b.rows) > maxRows {
					return nil, tooManyRows(extender)
				}
			}
		}
	}
	return b.rows, nil
}

// descend extends path, a chain of linked nodes with the given rows, by each child of
// its last node. Only a chain that cannot be extended adds its rows to the table.
func (b *rowBuilder) descend(path []*node, rows []Properties) error {
	last := path[len(path)-1]
	if len(path) > maxPathLength {
		return nodeError(last, fmt.Errorf("more than %d CIB nodes link in a chain; "+
			"make each match name its parent's uid", maxPathLength))
	}
	ended := true
	for _, child := range b.childrenOf(last) {
		if slices.Contains(path, child) {
			continue
		}
		ended = false
		if len(rows)*len(child.alternatives) > maxRows {
			return tooManyRows(child)
		}
		var longer []Properties
		for _, row := range rows {
			for _, alternative := range child.alternatives {
				longer = append(longer, overlay(alternative, row))
			}
		}
		if err := b.descend(append(path, child), longer); err != nil {
			return err
		}
	}
	if ended {
		b.rows = append(b.rows, rows...)
		if b.paths++; max(b.paths, len(b.rows)) > maxRows {
			return tooManyRows(last)
		}
	}
	return nil
}

func (b *rowBuilder) childrenOf(parent *node) []*node {
	children, known := b.children[parent]
	if !known {
		subjects := make([]Properties, len(parent.alternatives))
		for i, alternative := range parent.alternatives {
			subjects[i] = withUID(alternative, parent.uid)
		}
		children = b.links.find(subjects...)
		b.children[parent] = children
	}
	return children
}

func tooManyRows(n *node) error {
	return nodeError(n, fmt.Errorf("the CIB nodes combine into more than %d rows or paths; "+
		"give them fewer alternatives, or make each match name its parent's uid", maxRows))
}

func nodeError(n *node, err error) error {
	return &FileError{File: n.file, Line: n.origin.Line, Err: err}
}
