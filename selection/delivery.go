package selection

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
)

// deliveryOf reads how the application wants its data delivered. No rule has a
// say, since it changes what Read and Write mean.
func deliveryOf(asked policy.Properties, named []transports.Name) (d transports.Delivery) {
	secure := isTrue(asked, keySecurity)
	wanted := func(key policy.Key) (float64, bool) {
		property, _ := asked.Get(key)
		number, ok := property.Value.Number()
		return number, ok && (!secure || property.Precedence == policy.Immutable) // a preference yields to TLS
	}
	if keep, ok := wanted(keyBoundaries); ok {
		d.Messages = keep != 0
	}
	if keep, ok := wanted(keyOrder); ok {
		d.Unordered = keep == 0
	}
	if ms, ok := wanted(keyLifetime); ok {
		d.Lifetime = time.Duration(ms * float64(time.Millisecond))
	}
	if limit, ok := wanted(keyRetransmissions); ok {
		d.Transmissions = int(limit) + 1
	}
	// Unless SCTP is named, a wish against reliability is one for UDP.
	reliability, _ := asked.Get(keyReliability)
	if !d.Partial() && reliability.Precedence == policy.Immutable && !reliability.Value.Overlaps(policy.Bool(true)) && slices.ContainsFunc(named, isSCTP) {
		d.Transmissions = 1
	}
	d.Messages = d != transports.Delivery{}
	return d
}

func isSCTP(name transports.Name) bool {
	return name == transports.SCTP || name == transports.SCTPOverUDP
}

// traitsFor returns what a transport gives a flow that asks for d.
func traitsFor(traits transports.Traits, d transports.Delivery) transports.Traits {
	if traits.Selectable {
		traits.Reliable, traits.Ordered, traits.Messages = !d.Partial(), !d.Unordered, d.Messages
	}
	return traits
}

// admits reports whether a listener's intent allows what a dialler chose.
func (w *wish) admits(d transports.Delivery) bool {
	return w.allows(keyReliability, policy.Bool(!d.Partial())) && w.allows(keyOrder, policy.Bool(!d.Unordered)) &&
		w.allows(keyBoundaries, policy.Bool(d.Messages))
}

// sctpOnly are the properties on which no other transport acts.
var sctpOnly = []policy.Key{keyRetransmissions, keyLifetime, keyAddresses}

// lacks reports whether the intent gives a key of sctpOnly that c does nothing about.
func (c *Candidate) lacks(w *wish, key policy.Key) bool {
	if property, asked := w.asked.Get(key); !asked || property.Value.IsAny() {
		return false
	}
	if key == keyAddresses {
		return !c.traits.Selectable
	}
	return c.traits.Reliable
}

// configureStreams derives what a transport with streams needs to know of the
// flow, and asks whether it can do that here.
func (c *Candidate) configureStreams(w *wish) error {
	for _, key := range sctpOnly {
		if property, _ := w.asked.Get(key); property.Precedence == policy.Immutable && c.lacks(w, key) {
			return fmt.Errorf("the intent requires %s, which needs SCTP", key)
		}
	}
	multiplexer, ok := c.transport.(transports.Multiplexer)
	if !ok {
		return nil
	}
	flow := &c.settings.Flow
	if flow.Delivery = deliveryOf(w.asked, w.Transports); c.secure && flow.Messages {
		return errors.New("TLS makes a byte stream; do without it, or without message boundaries")
	}
	flow.Group = textOf(c.Properties, keyGroup)
	if priority, ok := c.given(keyPriority); ok {
		weight, _ := priority.Value.Number()
		flow.Priority = min(max(weight, minPriority), maxPriority)
	}
	if port, ok := c.given(keyUDPPort); ok && c.Transport == transports.SCTPOverUDP {
		number, _ := port.Value.Number()
		c.settings.UDPPort = uint16(number)
	}
	if addresses, ok := c.given(keyAddresses); ok {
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
		return nil, wrongValue(property, fmt.Sprintf("1 to %d IP addresses", maxLocalAddresses))
	}
	return addresses, nil
}

func isWhole(from, to float64) func(float64) bool {
	return func(n float64) bool { return n >= from && n <= to && n == math.Trunc(n) }
}
