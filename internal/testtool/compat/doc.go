// Package compat tests that today's code works with the release. It has only tests.
//
// The quick tier opens a policy folder and a lab result that the release wrote. The other
// stored formats have a file of the release in the testdata of the package that reads them.
//
// The system tier builds the released neat and neatd from the history, with ".ci/compat build".
// It runs them against today's programs in both directions, has today's programs take over
// the files that they leave, and compares their flags, routes and JSON. These tests use only
// the programs' command lines, so they hold however the code is arranged.
//
// The script .ci/compat names the released commit, and compares the Go API and the protos.
package compat
