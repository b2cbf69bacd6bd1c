package backup

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"time"
)

// errProtocol means that the peer broke the protocol, so a retry cannot help.
var errProtocol = errors.New("protocol error")

type messageType byte

const (
	msgHello  messageType = 'H' // opens a session
	msgOffer  messageType = 'O' // asks what the receiver needs of an entry
	msgVerify messageType = 'V' // asks whether the receiver's file has a digest
	msgTime   messageType = 'T' // sets the time of a folder that is complete
	msgSync   messageType = 'Y' // is answered once all earlier requests are
	msgAlive  messageType = 'K'
	msgEnd    messageType = 'E'
	msgBegin  messageType = 'B' // a file's bytes follow
	msgDigest messageType = 'D' // follows them
	msgAnswer messageType = 'A' // the receiver's only message, apart from msgAlive
	msgPack   messageType = 'M' // holds many messages
	msgPut    messageType = 'P' // store this small file; only in a pack, which has its content
)

// A status is the result that an answer reports.
type status byte

const (
	statusOK      status = iota // stored and synced
	statusSend                  // from the offset in number
	statusCompare               // a file of that size is there
	statusBusy                  // try later
	statusAgain                 // the data that arrived was unusable
	statusExists                // something else has the name
	statusFull
	statusRefused // for any other reason; unknown statuses count as this
)

// folderIsNew, as the number of an answer, says that the folder has just been made and so is
// empty.
const folderIsNew = 1

// A runID is the same in all sessions of one sender.
type runID [16]byte

// A message uses those fields that its type calls for.
type message struct {
	kind    messageType
	run     runID
	entry   entry
	digest  digest
	status  status
	number  int64
	text    string
	content string
}

func answer(v status, text string) message {
	return message{kind: msgAnswer, status: v, text: text[:min(len(text), maxText)]}
}

// payload encodes the fields.
func (m *message) payload() []byte {
	var b []byte
	switch m.kind {
	case msgHello:
		b = append(b, m.run[:]...)
	case msgOffer, msgTime, msgPut:
		b = appendEntry(b, m.entry)
	case msgVerify:
		b = append(appendEntry(b, m.entry), m.digest[:]...)
	case msgBegin:
		b = binary.BigEndian.AppendUint64(appendEntry(b, m.entry), uint64(m.number))
	case msgDigest:
		b = append(b, m.digest[:]...)
	case msgAnswer:
		b = appendText(binary.BigEndian.AppendUint64(append(b, byte(m.status)), uint64(m.number)), m.text)
	case msgSync, msgAlive, msgEnd, msgPack:
	}
	return b
}

func appendEntry(b []byte, e entry) []byte {
	b = binary.BigEndian.AppendUint16(append(b, byte(e.kind)), uint16(e.mode))
	b = binary.BigEndian.AppendUint64(b, uint64(e.size))
	b = binary.BigEndian.AppendUint64(b, uint64(e.modified.Unix()))
	b = binary.BigEndian.AppendUint32(b, uint32(e.modified.Nanosecond()))
	return appendText(appendText(b, e.name), e.target)
}

func appendText(b []byte, text string) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(text))), text...)
}

// parseMessage decodes a payload, and checks only its form. The store decides whether a name
// is acceptable, so that one odd name does not end a session.
func parseMessage(kind messageType, payload []byte) (message, error) {
	m, f := message{kind: kind}, fields{rest: payload}
	switch kind {
	case msgHello:
		m.run = runID(f.take(len(m.run)))
	case msgOffer:
		m.entry = f.entry()
	case msgTime:
		m.entry = f.entry()
		f.require(m.entry.kind == kindFolder)
	case msgPut:
		m.entry = f.entry()
		f.require(m.entry.kind == kindFile && m.entry.size <= maxPut)
	case msgVerify:
		m.entry, m.digest = f.entry(), digest(f.take(len(m.digest)))
		f.require(m.entry.kind == kindFile)
	case msgBegin:
		m.entry, m.number = f.entry(), f.count()
		f.require(m.entry.kind == kindFile && m.number <= m.entry.size)
	case msgDigest:
		m.digest = digest(f.take(len(m.digest)))
	case msgAnswer:
		m.status, m.number, m.text = status(f.take(1)[0]), f.count(), f.text(maxText)
	case msgSync, msgAlive, msgEnd:
	default:
		f.bad = true
	}
	if f.bad || len(f.rest) > 0 {
		return message{}, fmt.Errorf("%w: malformed message of type %q", errProtocol, byte(kind))
	}
	return m, nil
}

// fields reads the fields of a payload. After the first error, every field reads as zero.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) require(ok bool) { f.bad = f.bad || !ok }

func (f *fields) take(n int) []byte {
	if f.require(n <= len(f.rest)); f.bad {
		return make([]byte, n)
	}
	taken := f.rest[:n]
	f.rest = f.rest[n:]
	return taken
}

func (f *fields) count() int64 {
	n := int64(binary.BigEndian.Uint64(f.take(8)))
	f.require(n >= 0)
	return n
}

func (f *fields) text(longest int) string {
	n := int(binary.BigEndian.Uint16(f.take(2)))
	f.require(n <= longest)
	return string(f.take(n))
}

func (f *fields) entry() entry {
	e := entry{kind: entryKind(f.take(1)[0]), mode: fs.FileMode(binary.BigEndian.Uint16(f.take(2))), size: f.count()}
	seconds, nanoseconds := int64(binary.BigEndian.Uint64(f.take(8))), binary.BigEndian.Uint32(f.take(4))
	e.modified, e.name, e.target = time.Unix(seconds, int64(nanoseconds)), f.text(maxPath), f.text(maxPath)
	f.require(e.kind == kindFile || e.size == 0 && (e.kind == kindFolder || e.kind == kindLink))
	f.require(e.mode <= fs.ModePerm && nanoseconds < 1e9 && (e.kind == kindLink) == (e.target != ""))
	return e
}

func unexpected(m message) error {
	return fmt.Errorf("%w: message of type %q out of place", errProtocol, byte(m.kind))
}
