// Package overudp is SCTP over UDP (RFC 6951), which needs neither kernel
// support nor privilege.
//
// github.com/pion/sctp is the engine: it does congestion control, loss
// recovery and the shutdown sequence. It was made for WebRTC, where DTLS has
// already found and authenticated the one peer, so an adapter stands between it
// and the socket:
//
//   - The handshake is ours, and the engine is started from its result. That
//     gives real ports, the adaptation indication, and a listener that keeps
//     nothing for an INIT.
//   - The engine fixes its MTU at creation, and its reliability by stream. It
//     therefore sees one reliable stream of single-chunk messages, which we cut
//     to the path's MTU and label on their way out.
//   - The engine's receiver cannot deliver part of a message, never announces
//     that its window has reopened, and visits every stream for each chunk. We
//     take in and acknowledge DATA ourselves.
//   - The peer's SACKs are reworded where the engine would overreact to them.
//   - Checksums, tags, heartbeats and path MTU discovery are ours.
//
// I-DATA (RFC 8260) is never offered: Linux numbers its fragments differently
// from other stacks, and a caller that sends messages of Info.Payload bytes
// interleaves just as finely. Nor is stream reset, so no stray request can end
// a stream. An association has one address at each end.
package overudp
