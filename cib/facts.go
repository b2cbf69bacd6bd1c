package cib

import (
	"time"

	"github.com/neat-go/neat/policy"
)

// AppendFacts appends the properties of the route and its interface that policies can match.
func (r Route) AppendFacts(facts []policy.Property) []policy.Property {
	origin := policy.Origin{Source: "system"}
	medium := r.Interface.Medium
	facts = append(facts,
		fact("mtu", policy.Number(float64(r.Interface.MTU)), origin),
		fact("interface_type", policy.Text(string(medium)), origin),
		fact("metered", policy.Bool(medium == Cellular), origin),
		fact("route", policy.Text(r.Choice.String()), origin),
	)
	if medium != Tunnel && medium != UnknownMedium {
		facts = append(facts, fact("is_wired_interface", policy.Bool(medium == Wired || medium == Loopback), origin))
	}
	return facts
}

// AppendFacts appends the properties of the path that policies can match. Times are
// in milliseconds, throughput is in bits per second, and loss is a fraction.
func (p Path) AppendFacts(facts []policy.Property, now time.Time) []policy.Property {
	origin := policy.Origin{Source: "path record"}
	standing := p.Standing(now)
	if standing == Working || standing == Suspect {
		facts = append(facts,
			fact("__cached", policy.Bool(true), origin),
			fact("__he_candidate_success", policy.Bool(standing == Working), origin),
		)
	}
	if p.Setup > 0 {
		facts = append(facts, fact("setup_time", milliseconds(p.Setup), origin))
	}
	if p.RTT > 0 {
		facts = append(facts, fact("rtt", milliseconds(p.RTT), origin))
	}
	if p.Throughput > 0 {
		facts = append(facts, fact("throughput", policy.Number(float64(p.Throughput)), origin))
	}
	if p.MTU > 0 {
		facts = append(facts, fact("path_mtu", policy.Number(float64(p.MTU)), origin))
	}
	if p.LossKnown {
		facts = append(facts, fact("loss", policy.Number(p.Loss), origin))
	}
	return facts
}

func fact(key policy.Key, value policy.Value, origin policy.Origin) policy.Property {
	return policy.Property{Key: key, Value: value, Precedence: policy.Immutable, Origin: origin}
}

func milliseconds(d time.Duration) policy.Value {
	return policy.Number(float64(d.Microseconds()) / 1000)
}
