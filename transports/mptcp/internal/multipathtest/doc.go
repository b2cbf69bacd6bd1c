// Package multipathtest has the tests of the daemon's MPTCP path manager, with
// plain sockets in the lab. They mostly wait, so they run all at once.
package multipathtest
