// Package soak runs every kind of flow through every entry point of NEAT while it
// injects faults. It reports the result of each transfer, and the resources that each
// process still holds afterwards. docs/lab.md describes the run.
//
// [Plan.Run] coordinates it from the lab's own process. The clients, the servers and
// the daemon are child processes: copies of the program, which this package takes over
// while it is initialised. Each child reads commands from its standard input, and
// writes messages to its standard output.
package soak
