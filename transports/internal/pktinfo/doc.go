// Package pktinfo lets a UDP listener answer from the address that was asked.
//
// A socket on the wildcard address replies from whichever address routing
// picks, and a peer that wrote to another one discards that reply. Packet info
// tells us the address, and lets us choose it.
package pktinfo
