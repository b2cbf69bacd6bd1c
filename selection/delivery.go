package selection

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/terms"
	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
)

// admits reports whether a listener's intent allows what a dialler chose.
func (req *request) admits(d transports.Delivery) bool {
	return req.allows(keys.Reliability, policy.Bool(!d.Partial())) && req.allows(keys.Order, policy.Bool(!d.Unordered)) &&
		req.allows(keys.Boundaries, policy.Bool(d.Messages))
}

// sctpOnly are the properties on which no other transport acts.
var sctpOnly = []policy.Key{keys.Retransmissions, keys.Lifetime, keys.Addresses}

// lacks reports whether the intent sets a key of sctpOnly that this candidate would ignore.
func (c *Candidate) lacks(req *request, key policy.Key) bool {
	if _, asked := terms.Given(req.asked, key); !asked {
		return false
	}
	if key == keys.Addresses {
		return !c.traits.Selectable
	}
	return c.traits.Reliable
}

// configureStreams derives what a transport with streams needs to know of the
// flow, and asks whether it can do that here.
func (c *Candidate) configureStreams(req *request) error {
	for _, key := range sctpOnly {
		if terms.IsRequired(req.asked, key) && c.lacks(req, key) {
			return fmt.Errorf("the intent requires %s, which needs SCTP", key)
		}
	}
	if c.Transport == transports.QUIC {
		return c.configureQUIC(req)
	}
	multiplexer, ok := c.transport.(transports.Multiplexer)
	if !ok {
		return nil
	}
	flow := &c.settings.Flow
	if flow.Delivery = advice.DeliveryOf(req.asked, req.Transports); c.secure && flow.Messages {
		return errors.New("TLS makes a byte stream; add a framer to have messages on it")
	}
	if advice.IsSCTP(c.Transport) && !c.secure && terms.IsTrue(req.asked, keys.Framed) {
		flow.Messages = true // so that each frame can have its own ordering and lifetime
	}
	if flow.Group = terms.Of(c).Group.Name; terms.Of(c).Priority != 0 {
		flow.Priority = terms.Of(c).Priority.Weight()
	}
	if port, ok := c.given(keys.UDPPort); ok && c.Transport == transports.SCTPOverUDP {
		number, _ := port.Value.Number()
		c.settings.UDPPort = uint16(number)
	}
	if addresses, ok := c.given(keys.Addresses); ok {
		var err error
		if c.settings.Addresses, err = parseAddresses(addresses); err != nil {
			return err
		}
	}
	return multiplexer.Check(c.settings)
}

// maxLocalAddresses is far more than a host has links.
const maxLocalAddresses = 32

func parseAddresses(property policy.Property) ([]netip.Addr, error) {
	members := property.Value.Members()
	addresses := make([]netip.Addr, len(members))
	for i, member := range members {
		text, _ := member.Text()
		addresses[i], _ = netip.ParseAddr(text)
	}
	if len(addresses) == 0 || len(addresses) > maxLocalAddresses || slices.Contains(addresses, netip.Addr{}) {
		return nil, terms.WrongValue(property, fmt.Sprintf("1 to %d IP addresses", maxLocalAddresses))
	}
	return addresses, nil
}
