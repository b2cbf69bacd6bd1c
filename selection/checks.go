package selection

import (
	"errors"
	"fmt"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
)

func wrongValue(property policy.Property, want string) error {
	return fmt.Errorf("%s is %.200s (from %s), but must be %s", property.Key, property.Value, property.Origin, want)
}

// checkTypes keeps a value of the wrong kind from passing for no value:
// "security": "true" must not give a connection in the clear.
func (c *Candidate) checkTypes() error {
	if security, ok := c.Properties.Get(keySecurity); ok && !security.Value.IsAny() {
		if _, ok := security.Value.Number(); !ok {
			return wrongValue(security, "true or false")
		}
	}
	for _, key := range []policy.Key{keyProfile, keyController, keyDatapath} {
		if property, ok := c.Properties.Get(key); ok && !property.Value.IsAny() {
			if _, ok := property.Value.Text(); !ok {
				return wrongValue(property, "one name")
			}
		}
	}
	return c.checkTerms()
}

// checkPromises catches a rule that uses replace_matched to remove what the
// intent requires, or to claim what the endpoint and the transport are not.
func (c *Candidate) checkPromises(w *wish) error {
	for _, truth := range appendTraits(c.endpoint.appendProperties(make([]policy.Property, 0, 13)), c.traits) {
		if claim, ok := c.Properties.Get(truth.Key); ok && !claim.Value.Overlaps(truth.Value) {
			return fmt.Errorf("%s cannot change %s from %s to %s", claim.Origin, truth.Key, truth.Value, claim.Value)
		}
		if !w.allows(truth.Key, truth.Value) {
			want, _ := w.asked.Get(truth.Key)
			return fmt.Errorf("the intent requires %s %s, and this has %s", truth.Key, want.Value, truth.Value)
		}
	}
	for _, key := range []policy.Key{keySecurity, keyController, keyDatapath, keyDSCP, keyDeadline, keyGroup, KeyScheduler} {
		want, _ := w.asked.Get(key)
		if got, ok := c.Properties.Get(key); want.Precedence == policy.Immutable && (!ok || !got.Value.Overlaps(want.Value)) {
			return fmt.Errorf("the intent requires %s %s, and a rule with replace_matched took that away", key, want.Value)
		}
	}
	if c.secure && (!c.traits.Reliable || !c.traits.Ordered) {
		return errors.New("TLS needs a reliable, ordered transport such as TCP")
	}
	return nil
}

func (c *Candidate) checkRoute(w *wish) error {
	named := textOf(w.asked, keyInterface) == c.Interface || c.endpoint.bind
	if c.endpoint.Route.Choice != cib.Bypass || named || isTrue(c.Properties, keyAllowBypass) {
		return nil
	}
	return errors.New("it would go around the system's route, which may be a VPN; name the interface or set allow_bypass to use it")
}

func (s *Selector) checkHost(c *Candidate) error {
	if c.Transport != transports.MPTCP {
		return nil
	}
	if support := s.probe(cib.MPTCP); support.Answer == cib.No {
		return fmt.Errorf("this system has no MPTCP: %s", support.Remedy)
	}
	return nil
}
