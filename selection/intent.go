package selection

import (
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
)

// An Intent is what an application asks for. The zero value asks for nothing,
// and gets what [net.Dial] would give.
type Intent struct {
	// Transports, if any, are the only ones allowed, the most wanted first.
	Transports []transports.Name
	// Properties go to policy. Immutable ones are requirements, and the
	// others preferences.
	Properties []policy.Property
	// Reliable requires reliability, as the property would, but at no cost per dial.
	Reliable bool
	// TLS, if set, secures the connection, whatever policy says.
	TLS *tls.Config
	// Resolver looks up names. Nil means [net.DefaultResolver].
	Resolver *net.Resolver
}

// A wish is an intent in the form that policy takes.
type wish struct {
	Intent
	asked policy.Properties
	key   fingerprint
}

// A fingerprint is equal for intents that policy cannot tell apart.
type fingerprint struct {
	figures string // the values of sizes and the deadline
	rest    string
}

// reliableOnly is the wish of every HTTP and gRPC client without options.
var reliableOnly, _ = translate(Intent{Reliable: true})

func newWish(intent Intent) (wish, error) {
	switch {
	case len(intent.Properties) > 0 || len(intent.Transports) > 0 || intent.TLS != nil:
		return translate(intent)
	case intent.Reliable:
		return wish{intent, reliableOnly.asked, reliableOnly.key}, nil
	default:
		return wish{Intent: intent}, nil
	}
}

func translate(intent Intent) (wish, error) {
	w := wish{Intent: intent}
	properties := make([]policy.Property, 0, len(intent.Properties)+3)
	if intent.Reliable {
		properties = append(properties, fixed(keyReliability, policy.Bool(true), fromIntent))
	}
	for _, property := range intent.Properties {
		if property.Origin == (policy.Origin{}) {
			property.Origin = fromIntent
		}
		properties = appendImplied(append(properties, property), property)
	}
	if intent.TLS != nil {
		properties = append(properties,
			fixed(keySecurity, policy.Bool(true), fromIntent),
			fixed(keyVerification, policy.Bool(!intent.TLS.InsecureSkipVerify), fromIntent))
	}
	var err error
	if w.asked, err = policy.NewProperties(properties...); err != nil {
		return wish{}, fmt.Errorf("the intent is not usable: %w", err)
	}
	w.key = fingerprintOf(intent.Transports, w.asked)
	return w, nil
}

// appendImplied adds NEAT's own word for a profile, which existing policies match on.
func appendImplied(properties []policy.Property, given policy.Property) []policy.Property {
	if text, _ := given.Value.Text(); given.Key == keyProfile && text == lowLatencyProfile {
		given.Key, given.Value = keyLowLatency, policy.Bool(true)
		return append(properties, given)
	}
	return properties
}

// withoutImplied undoes appendImplied, for a wish whose profile a rule replaced.
func withoutImplied(asked policy.Properties) policy.Properties {
	if profileOf(asked) == lowLatencyProfile {
		rest := slices.DeleteFunc(slices.Collect(asked.All()), func(p policy.Property) bool { return p.Key == keyLowLatency })
		asked, _ = policy.NewProperties(rest...) // they have passed once
	}
	return asked
}

func fingerprintOf(names []transports.Name, asked policy.Properties) fingerprint {
	var key, figures []byte
	for _, name := range names {
		key = strconv.AppendQuote(key, string(name))
	}
	for property := range asked.All() {
		key = strconv.AppendQuote(append(key, ';'), string(property.Key))
		key = strconv.AppendInt(key, int64(property.Precedence), 10)
		key = strconv.AppendFloat(strconv.AppendBool(key, property.Evaluated), property.Score, 'g', -1, 64)
		for _, value := range append([]policy.Value{property.Value}, property.Banned...) {
			encoded, _ := value.MarshalJSON() // every Value has a JSON form
			if isFigure(property.Key) {
				key, figures = append(key, ','), append(append(figures, encoded...), ',')
			} else {
				key = append(append(key, ','), encoded...)
			}
		}
	}
	return fingerprint{string(figures), string(key)}
}

// requires reports whether the intent insists that key be true.
func (w *wish) requires(key policy.Key) bool {
	property, _ := w.asked.Get(key)
	return property.Precedence == policy.Immutable && isTrue(w.asked, key)
}

// allows reports whether the intent lets key have value.
func (w *wish) allows(key policy.Key, value policy.Value) bool {
	property, asked := w.asked.Get(key)
	return !asked || property.Precedence != policy.Immutable || property.Value.Overlaps(value)
}

// requests returns what to ask policy: the intent and the endpoint, once for
// each transport that the intent names.
func (w *wish) requests(endpoint []policy.Property) ([]policy.Properties, error) {
	for _, have := range endpoint {
		if !w.allows(have.Key, have.Value) {
			want, _ := w.asked.Get(have.Key)
			return nil, fmt.Errorf("the intent requires %s %s, and this has %s", have.Key, want.Value, have.Value)
		}
	}
	base := slices.AppendSeq(slices.Clip(endpoint), w.asked.All())
	if len(w.Transports) == 0 {
		request, err := policy.NewProperties(base...)
		return []policy.Properties{request}, err
	}
	requests := make([]policy.Properties, len(w.Transports))
	for i, name := range w.Transports {
		var err error
		requests[i], err = policy.NewProperties(append(slices.Clip(base), fixed(keyTransport, policy.Text(string(name)), fromIntent))...)
		if err != nil {
			return nil, err
		}
	}
	return requests, nil
}
