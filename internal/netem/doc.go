// Package netem emulates a network. It joins two network namespaces, a client
// and a server, by links with a chosen rate, delay, queue and loss, so that real
// sockets can be measured. It needs Linux, but no privileges and no other
// programs, and does not use the kernel's qdisc of the same name. neat demo, the
// lab's scenarios and tests all build on it.
//
// Each emulated network, or lab, lives in one process. [Isolate] runs a copy of
// this program in new namespaces, and there [New] builds the [Network]. That
// whole process is the client host; [Host.Do] reaches the server. Everything is
// anonymous and ends with the process, so there is nothing to clean up. Tests
// use package labtest, which takes both steps for them.
//
// Each path is two veth pairs that meet in a third namespace, where a
// goroutine carries packets from one pair to the other when they are due:
//
//	client            wire            server
//	path0 ======= c0 <emulator> s0 ======= path0
//
// With [Topology.Neighbour], a router stands between the client and the wire,
// and a second host behind that router.
package netem
