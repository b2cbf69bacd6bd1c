// Package pktinfo lets a UDP listener reply from the address that a datagram was sent to.
//
// A socket on the wildcard address replies from whichever address routing
// picks, and a peer that wrote to another one discards that reply. Packet info
// tells us the address, and lets us choose it.
package pktinfo
