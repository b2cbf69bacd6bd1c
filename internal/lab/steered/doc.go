// Package steered holds the lab tests of MPTCP flows, through the SDK and a real
// daemon. Their margins are wide, so that a busy machine passes; the lab's mptcp
// scenario holds the real targets.
package steered
