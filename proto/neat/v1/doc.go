// Package neatv1 is the daemon's gRPC and REST interface, generated from the
// .proto files beside it. docs/grpc.md describes its use.
//
// Go programs that only dial and listen are better served by package api, which
// keeps their data in their own process.
package neatv1

import _ "embed"

//go:embed neat.swagger.json
var openAPI string

// OpenAPI returns the description of the REST routes, as OpenAPI 2.0 in JSON.
func OpenAPI() string { return openAPI }

//go:generate bash ../../generate
