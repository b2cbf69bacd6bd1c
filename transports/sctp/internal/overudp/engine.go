package overudp

import (
	"context"
	"io"
	"net"
	"sync"
	"time"

	"github.com/pion/logging"
	pion "github.com/pion/sctp"
)

const (
	// As in Linux's TCP, the floor comes on top of the round trip: the engine's
	// own estimate times out just before a retransmission is acknowledged.
	minRTO, maxRTO = 200 * time.Millisecond, 10 * time.Second
	// The last chunk of a burst asks to be acknowledged at once, so a probe for
	// its loss need not wait for a peer's 200 ms.
	peerSackDelay = 25 * time.Millisecond

	enginePort     = 5000 // the engine knows no other
	engineQueue    = 256  // packets
	engineMaxInput = 8192 // bytes of a packet
)

// An engine is a pion association that sends chunks reliably, numbered in the
// order in which it is given them. It calls back only through emit, with no
// lock held, so its methods may be called under ours.
type engine struct {
	association *pion.Association
	stream      *pion.Stream
	pipe        *pipe
	header      header // of what it reads
}

// newEngine starts an engine that passes packets of up to mtu bytes to emit.
func newEngine(hs handshake, mtu int, emit func(packet)) (*engine, error) {
	ours, theirs := hs.ours, hs.theirs
	ours.firstTSN-- // for the primer
	e := &engine{header: header{enginePort, enginePort, ours.tag}}
	e.pipe = &pipe{in: make(chan []byte, engineQueue), closed: make(chan struct{}), emit: emit}
	// It takes the first window as the end of slow start, and ours may be larger later.
	theirs.window = max(theirs.window, sendBuffer)
	var err error
	e.association, err = pion.ClientWithOptions(
		pion.WithNetConn(e.pipe),
		pion.WithSNAP(engineInit(ours), engineInit(theirs)),
		pion.WithEnableInterleaving(false),
		pion.WithEnableZeroChecksum(true),
		pion.WithMTU(uint32(mtu)),
		pion.WithRTOMin(float64(min(minRTO+2*hs.rtt, time.Second).Milliseconds())),
		pion.WithRTOMax(float64(maxRTO.Milliseconds())),
		pion.WithRACKOptions(pion.WithRackWCDelAck(peerSackDelay)),
		pion.WithLoggerFactory(&logging.DefaultLoggerFactory{Writer: io.Discard}),
	)
	if err != nil {
		return nil, err
	}
	if e.stream, err = e.association.OpenStream(0, 0); err == nil {
		// Until the engine has timed a chunk, it takes a second to repair a loss.
		// So its first is a primer, which never leaves: see answerPrimer.
		err = e.send([]byte{0})
	}
	if err != nil {
		e.close()
		return nil, err
	}
	return e, nil
}

// engineInit returns an INIT chunk that spares the engine checksums. It claims
// FORWARD TSN for any peer: the engine never has cause to send one, but only
// with it does every SACK wake its sender.
func engineInit(g initParams) []byte {
	g.adaptation, g.forwardTSN = 0, false
	value := appendTLV(g.value(), paramExtensions, []byte{byte(chunkForwardTSN)})
	return appendChunk(nil, chunkInit, 0, appendTLV(value, paramZeroChecksum, []byte{0, 0, 0, 1}))
}

// send queues the data of one chunk.
func (e *engine) send(data []byte) error {
	_, err := e.stream.WriteSCTP(data, 0)
	return err
}

// tell passes on a chunk from the peer. If the engine is behind, the oldest is
// lost, since each acknowledgement repeats those before it.
func (e *engine) tell(kind chunkType, value []byte) {
	b := make([]byte, 0, headerSize+tlvHeaderSize+len(value))
	b = appendChunk(e.header.start(b), kind, 0, value)
	for {
		select {
		case e.pipe.in <- b:
			return
		default:
		}
		select {
		case <-e.pipe.in:
		default:
		}
	}
}

// shutdown begins the shutdown, unless the peer has, and does not wait.
func (e *engine) shutdown() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = e.association.Shutdown(ctx)
}

func (e *engine) close()                { _ = e.association.Close() } // the pipe cannot fail
func (e *engine) congestionWindow() int { return int(e.association.CWND()) }

// rtt is zero until the primer has been acknowledged.
func (e *engine) rtt() time.Duration {
	return time.Duration(e.association.SRTT() * float64(time.Millisecond))
}

// A pipe is the engine's connection.
type pipe struct {
	in     chan []byte
	emit   func(packet)
	closed chan struct{}
	once   sync.Once
}

func (p *pipe) Read(b []byte) (int, error) {
	select {
	case next := <-p.in:
		return copy(b, next), nil
	case <-p.closed:
		return 0, net.ErrClosed
	}
}

func (p *pipe) Write(b []byte) (int, error) {
	p.emit(packet{body: b[headerSize:]})
	return len(b), nil
}

func (p *pipe) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}

func (*pipe) LocalAddr() net.Addr              { return nil }
func (*pipe) RemoteAddr() net.Addr             { return nil }
func (*pipe) SetDeadline(time.Time) error      { return nil }
func (*pipe) SetReadDeadline(time.Time) error  { return nil }
func (*pipe) SetWriteDeadline(time.Time) error { return nil }
