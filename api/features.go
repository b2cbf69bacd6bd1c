package api

import (
	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy"
)

// A Feature is a selection property of RFC 9622 section 6.2: a service that a
// transport gives or lacks. Its value is the NEAT property that it maps to.
type Feature string

// The features. A flow is reliable unless [Reliability] is avoided or
// prohibited, or an unreliable transport is named.
const (
	Reliability       Feature = keys.Reliability
	Ordering          Feature = keys.Order
	MessageBoundaries Feature = keys.Boundaries
	CongestionControl Feature = keys.CongestionControl
	Multipath         Feature = keys.Multipath
	Multistreaming    Feature = keys.Multistreaming
)

// Require allows only transports that have the feature.
func Require(feature Feature) Option { return engine.WithFeature(policy.Key(feature), engine.Require) }

// Prefer tries transports that have the feature first.
func Prefer(feature Feature) Option { return engine.WithFeature(policy.Key(feature), engine.Prefer) }

// Avoid tries transports that lack the feature first.
func Avoid(feature Feature) Option { return engine.WithFeature(policy.Key(feature), engine.Avoid) }

// Prohibit allows only transports that lack the feature.
func Prohibit(feature Feature) Option {
	return engine.WithFeature(policy.Key(feature), engine.Prohibit)
}
