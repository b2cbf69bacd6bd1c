// Package soak loads every way into NEAT with every kind of flow while things
// break around it, and tells what came of each transfer and what each process
// still holds afterwards. docs/lab.md describes the run.
//
// [Plan.Run] conducts it from the lab's own process. The clients, the servers
// and the daemon are copies of the program, which this package takes over while
// it is initialised. Each reads orders from its standard input, and writes news
// to its standard output.
package soak
