package selection

import "github.com/neat-go/neat/internal/advice"

// An Adviser holds the policy and the path records for a [Selector] that has none of its own.
//
// Deprecated: It is plumbing between NEAT's own parts. Use package api.
type Adviser = advice.Adviser

// A Question asks how an intent may use some endpoints.
//
// Deprecated: It is plumbing between NEAT's own parts. Use package api.
type Question = advice.Question

// An Endpoint is an address to dial and a route to it, or an address to listen on.
//
// Deprecated: It is plumbing between NEAT's own parts. Use package api.
type Endpoint = advice.Endpoint

// Advice is policy's decision on one endpoint.
//
// Deprecated: It is plumbing between NEAT's own parts. Use package api.
type Advice = advice.Answer

// A Forecast is what ranking needs of a path's record.
//
// Deprecated: It is plumbing between NEAT's own parts. Use package api.
type Forecast = advice.Forecast

// An Observation is what was seen of a path.
//
// Deprecated: It is plumbing between NEAT's own parts. Use package api.
type Observation = advice.Observation

// Knowledge is what it takes to answer a [Question].
//
// Deprecated: It is plumbing between NEAT's own parts. Use package api.
type Knowledge = advice.Evaluator
