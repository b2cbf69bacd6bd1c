package cib

// A Feature is something that a kernel may or may not let this process do.
type Feature string

// The features that NEAT uses.
const (
	MPTCP         Feature = "mptcp"          // Multipath TCP, and detecting its fallback to TCP
	Pacing        Feature = "pacing"         // capping the send rate of a TCP socket
	WindowClamp   Feature = "window-clamp"   // capping a TCP socket's receive window
	BufferLock    Feature = "buffer-lock"    // locking a socket's receive buffer at a size above net.core.rmem_max
	Timestamps    Feature = "timestamps"     // TCP timestamps, by which a receiver measures RTT
	BindInterface Feature = "bind-interface" // sending through an interface of our choice
)

// An Answer is the result of probing for a feature.
type Answer string

// The answers.
const (
	Yes     Answer = "yes"
	No      Answer = "no"
	Unknown Answer = "unknown" // the probe itself failed
)

// Support is an [Answer] and, unless that is [Yes], how to get the feature.
type Support struct {
	Answer Answer
	Remedy string
}

// Probe tries a feature on an unconnected socket. It sends nothing.
func Probe(feature Feature) Support { return probe(feature) }
