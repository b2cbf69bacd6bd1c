// Package hostload tells a background flow what else its host sends and receives.
//
// An interface's counters have all traffic. The kernel's list of TCP sockets
// (sock_diag) says how much of that is background traffic, or stays on the local
// network. The rest is foreground. Neither source needs privilege. Flows over UDP report
// their own bytes. Only Linux has the counters; elsewhere the load is unknown.
package hostload
