package backup

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
)

const (
	magic = "NEAT-SEND"
	// packedVersion is the first in which a control flow carries packs.
	firstVersion, packedVersion, latestVersion = 1, 2, 2
)

var (
	errForeign = fmt.Errorf("%w: the peer speaks something else; run neat send against neat receive, with TLS at both ends or at neither", errProtocol)
	errToken   = errors.New("token refused")
)

// A purpose says what an opening is for.
type purpose byte

const (
	forControl purpose = 'C'
	forFile    purpose = 'F'
	// The receiver's reply on a control flow.
	openToAll   purpose = 'A'
	openToToken purpose = 'T'
)

type sessionID [16]byte

// An opening comes first on a flow. Its layout is the same in every version.
type opening struct {
	version byte
	purpose purpose
	session sessionID // chosen by the receiver's reply
	nonce   [16]byte
}

const openingSize = len(magic) + 2 + 16 + 16

func newOpening(version byte, p purpose, session sessionID) opening {
	o := opening{version: version, purpose: p, session: session}
	rand.Read(o.nonce[:])
	return o
}

func (o opening) bytes() []byte {
	return append(append(append([]byte(magic), o.version, byte(o.purpose)), o.session[:]...), o.nonce[:]...)
}

func readOpening(r io.Reader) (opening, error) {
	var b [openingSize]byte
	// The magic is checked first, as another protocol's greeting may be short.
	if n, err := io.ReadFull(r, b[:len(magic)]); string(b[:n]) != magic[:n] {
		return opening{}, errForeign
	} else if err != nil {
		return opening{}, err
	}
	rest := b[len(magic):]
	if _, err := io.ReadFull(r, rest); err != nil {
		return opening{}, unexpectedEOF(err)
	}
	return opening{rest[0], purpose(rest[1]), sessionID(rest[2:18]), [16]byte(rest[18:])}, nil
}

// sessionKey derives the key of a control flow. It needs the token, and the key is fresh if
// either end's nonce is.
func sessionKey(token string, request, reply opening) []byte {
	return mac([]byte(token), request.bytes(), reply.bytes())
}

// fileKey derives the key of a file flow, which proves the flow's session without a round
// trip.
func fileKey(session []byte, request opening) []byte { return mac(session, request.bytes()) }

// handshake opens a session as the sender. It returns the receiver's opening, and how many
// file flows the receiver takes at once.
func handshake(w *wire, request opening, token string, run runID) (opening, int64, error) {
	_, _ = w.out.Write(request.bytes()) // send reports the error
	if err := w.send(); err != nil {
		return opening{}, 0, err
	}
	reply, err := readOpening(w.in)
	switch {
	case errors.Is(err, errProtocol):
	case err != nil:
		err = fmt.Errorf("no greeting from the receiver (is it neat receive, and does it need --tls?): %w", err)
	case reply.purpose != openToAll && reply.purpose != openToToken:
		err = errForeign
	case reply.version < firstVersion || reply.version > request.version:
		err = fmt.Errorf("%w: the receiver wants version %d, and this is %d; upgrade neat", errProtocol, reply.version, request.version)
	case reply.purpose == openToToken && token == "":
		err = fmt.Errorf("%w: the receiver wants one; give it with --token-file or NEAT_SEND_TOKEN", errToken)
	case reply.purpose == openToAll && token != "":
		err = fmt.Errorf("%w: the receiver has none, so it cannot prove who it is; give the token at both ends or at neither", errToken)
	}
	if err != nil {
		return opening{}, 0, err
	}
	w.key = sessionKey(token, request, reply)
	if err := w.send(message{kind: msgHello, run: run}); err != nil {
		return opening{}, 0, err
	}
	welcome, err := w.expect(msgAnswer)
	switch {
	case errors.Is(err, errBadTag) && token != "":
		err = fmt.Errorf("%w: the receiver has a different one", errToken)
	case err == nil && welcome.status != statusOK:
		err = &refusal{welcome.status, welcome.text}
	case err == nil && welcome.number == 0:
		err = unexpected(welcome)
	}
	w.packs = reply.version >= packedVersion
	return reply, welcome.number, err
}
