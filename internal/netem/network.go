package netem

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
)

// ServerName resolves to [ServerIPv6] and [ServerIPv4] inside a lab.
const ServerName = "server.test"

// The server's service addresses, which every path reaches. The client prefers
// the first path that is up, unless a socket is bound to the interface or the
// address of another.
var (
	ServerIPv4 = netip.MustParseAddr("203.0.113.1")
	ServerIPv6 = netip.MustParseAddr("2001:db8:ffff::1")
)

// maxPaths bounds the memory that the kernel sets aside for the emulators.
const maxPaths = 16

// A Topology describes a network.
type Topology struct {
	// Links has one entry for each path. None means a single zero Link.
	Links []Link
	// Veth joins the hosts by one veth pair, as the kernel makes it, with no
	// emulator in between. It excludes Links, and the network has no Paths.
	Veth bool
	// Neighbour adds a host beside the client, on the subnet of the first path.
	// It shares that path's queues, but its packets never cross the client's
	// interface. Those between the two hosts do not cross the link.
	Neighbour bool
	// Seed decides all that is random on the links.
	Seed uint64
	// Names are added to the lab's private /etc/hosts. All other names are
	// asked of 127.0.0.1, where a test may run a DNS server.
	Names map[string][]netip.Addr
}

// A Network is a client and a server, and the paths between them.
type Network struct {
	// Client is the host on which this process lives.
	Client *Host
	Server *Host
	// Neighbour is nil unless the topology asks for one.
	Neighbour *Host
	Paths     []*Path

	closers []func() error
}

// New builds the network. It works once, and only in a process started by
// [Isolate], so it cannot change the network of the machine.
func New(t Topology) (*Network, error) {
	if t.Veth && len(t.Links) > 0 {
		return nil, errors.New("lab: a bare veth pair cannot emulate a link: set Veth or Links, not both")
	}
	if t.Veth && t.Neighbour {
		return nil, errors.New("lab: a bare veth pair has no room for a neighbour: set Veth or Neighbour, not both")
	}
	if len(t.Links) == 0 && !t.Veth {
		t.Links = []Link{{}}
	}
	if len(t.Links) > maxPaths {
		return nil, fmt.Errorf("lab: %d paths, but at most %d are possible", len(t.Links), maxPaths)
	}
	for i, link := range t.Links {
		if err := link.Validate(); err != nil {
			return nil, fmt.Errorf("lab: path %d: %w", i, err)
		}
	}
	n := new(Network)
	if err := n.build(t); err != nil {
		return nil, errors.Join(fmt.Errorf("lab: %w", err), n.Close())
	}
	// An emulator that wakes up must not queue behind busy goroutines.
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + len(n.Paths) + 1)
	return n, nil
}

// Close stops the emulators and releases their descriptors.
func (n *Network) Close() error {
	var errs []error
	for _, f := range slices.Backward(n.closers) {
		errs = append(errs, f())
	}
	n.closers = nil
	return errors.Join(errs...)
}

func (n *Network) onClose(f func() error) { n.closers = append(n.closers, f) }
