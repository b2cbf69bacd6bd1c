package pathmanager

import (
	"hash/fnv"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/neat-go/neat/transports/mptcp/internal/pm"
)

const (
	// maxPaths of a connection are opened or announced, as in the kernel's own manager.
	maxPaths = 8
	// maxSubflows leaves room for a replacement on each path.
	maxSubflows = 2 * maxPaths
	// firstID leaves the low IDs to the kernel, which gives them to addresses
	// that a peer joins unasked.
	firstID = 32
)

// A connection is guarded by the Manager's mutex.
type connection struct {
	token pm.Token
	// first has the ends of the first subflow, which may be gone. It is zero
	// while only a claim tells of the connection.
	first     pm.Ends
	uid       int
	accepted  bool
	unmanaged bool
	// home is the only interface that may be used, if it is not "". bound says
	// that the socket's binding is the only reason, which roam lifts.
	home        string
	bound, roam bool

	subflows []*subflow // the oldest first
	// offered are the addresses of the peer that take joins.
	offered        map[pm.AddressID]netip.AddrPort
	ids            map[netip.Addr]pm.AddressID
	announced      map[netip.Addr]bool
	firstWithdrawn bool

	generation int // of the view that plan is from; 0 asks for a new one
	plan       []route
	attempts   map[path]*attempt
	// bereft is when it lost its last subflow. It is zero once another has lasted.
	bereft time.Time
	// falseAlarms counts the silent subflows whose path turned out to work.
	falseAlarms int
	claim       *Controller
}

// A path is what a subflow travels: a connection keeps one subflow on each.
type path struct {
	iface  int
	remote netip.AddrPort
}

type subflow struct {
	pm.Subflow
	born time.Time
	// confirmed says that the peer has taken it. A join looks established a round trip
	// sooner, and a peer that has half-closed answers the SYN only to refuse it then.
	confirmed bool

	generation int // of the view that the next three are from
	iface      Interface
	use        Use
	stranded   bool // its address or its link has gone

	// flagged is the backup flag that the kernel has, and wish is steering's.
	flagged bool
	wish    wish
	// missed is how many bytes came on other subflows since the last on this.
	missed uint64
}

func newConnection(token pm.Token) *connection {
	return &connection{
		token: token, offered: make(map[pm.AddressID]netip.AddrPort), ids: make(map[netip.Addr]pm.AddressID),
		announced: make(map[netip.Addr]bool), attempts: make(map[path]*attempt),
	}
}

func (s *subflow) path() path { return path{s.iface.Index, s.Remote} }

// works is false from the first timeout, since data must not wait for a second.
func (s *subflow) works() bool { return s.Established && !s.stranded && s.Timeouts == 0 }

// canTakeOver reports whether another subflow may be closed in its favour.
func (s *subflow) canTakeOver() bool { return s.confirmed && s.works() }

func (c *connection) find(ends pm.Ends) *subflow {
	if at := slices.IndexFunc(c.subflows, func(s *subflow) bool { return s.Ends == ends }); at >= 0 {
		return c.subflows[at]
	}
	return nil
}

func (c *connection) has(match func(*subflow) bool) bool {
	return slices.ContainsFunc(c.subflows, match)
}

func (c *connection) add(found pm.Subflow, now time.Time) *subflow {
	s := &subflow{Subflow: found, born: now, flagged: found.Backup}
	c.subflows = append(c.subflows, s)
	if found.LocalID != 0 {
		c.ids[found.Local.Addr()] = found.LocalID
	}
	return s
}

func (c *connection) forget(ends pm.Ends) {
	c.subflows = slices.DeleteFunc(c.subflows, func(s *subflow) bool { return s.Ends == ends })
}

// offer notes an address of the peer. It is the peer's word, so it must not
// lead to this host or to a link's own addresses.
func (c *connection) offer(id pm.AddressID, address netip.AddrPort) {
	if _, known := c.offered[id]; address.Addr().IsGlobalUnicast() && (known || len(c.offered) < maxPaths) {
		c.offered[id], c.generation = address, 0
	}
}

// idOf derives the ID from the address, because the kernel remembers the pair
// and a restarted manager must come to the same.
func (c *connection) idOf(address netip.Addr) pm.AddressID {
	if id, ok := c.ids[address]; ok {
		return id
	}
	const span = uint32(pm.ProbeID - firstID)
	hash := fnv.New32a()
	_, _ = hash.Write(address.AsSlice())
	taken := slices.Collect(maps.Values(c.ids))
	id := pm.AddressID(firstID + hash.Sum32()%span)
	for n := uint32(1); n < span && slices.Contains(taken, id); n++ {
		id = pm.AddressID(firstID + (hash.Sum32()%span+n)%span)
	}
	c.ids[address] = id
	return id
}
