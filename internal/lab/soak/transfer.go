package soak

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"sync"
	"time"
)

// A stream is either end of a flow, through any entry point.
type stream interface {
	io.ReadWriteCloser
	CloseWrite() error
	Abort() error
}

// An outcome is how a transfer ended at one end.
type outcome string

const (
	completed outcome = "completed"
	refused   outcome = "refused" // it could not be opened
	broken    outcome = "broken"  // with an error
	// These two must never happen.
	truncated outcome = "truncated" // with a clean end
	corrupt   outcome = "corrupt"
)

// A result is what one end saw of a transfer.
type result struct {
	Kind    int // an index into all kinds
	Server  bool
	Outcome outcome
	Bytes   int64
	// Planned means that one end was meant to reset the flow. Traits are from the flow's report.
	Planned bool     `json:",omitempty"`
	Traits  []string `json:",omitempty"`
	// Cause is the error, or else how the flow was not of its kind.
	Cause string `json:",omitempty"`
}

// A header opens each transfer. The data follows from its seed.
type header struct {
	Seed     uint64
	Kind     int32
	Up, Down part
	// InTurn makes the server wait for the end of the upload before it sends. HoldOpen
	// makes the client wait for the end of the download before it half-closes.
	InTurn, HoldOpen bool
}

func (h header) plansReset() bool { return h.Up.ResetAt+h.Up.QuitAt+h.Down.ResetAt+h.Down.QuitAt > 0 }

// A part is the data of one direction.
type part struct {
	Size int64
	Sum  uint32
	// ResetAt, if not zero, is the byte count at which the sender aborts. QuitAt is the
	// same for the receiver.
	ResetAt, QuitAt int64
}

const (
	chunkSize = 32 << 10
	// resetPause delays some resets, so that they find the peer blocked in a read.
	resetPause = 30 * time.Millisecond
)

var errAborted = errors.New("this end reset it")

func content(seed uint64, size int64) io.Reader {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	return io.LimitReader(rand.NewChaCha8(key), size)
}

func newPart(seed uint64, size int64) part {
	sum := crc32.NewIEEE()
	_, _ = io.Copy(sum, content(seed, size)) // neither can fail
	return part{Size: size, Sum: sum.Sum32()}
}

func (p part) send(s stream, seed uint64) error {
	if _, err := io.CopyBuffer(struct{ io.Writer }{s}, content(seed, cmp.Or(p.ResetAt, p.Size)), make([]byte, chunkSize)); err != nil || p.ResetAt == 0 {
		return err
	}
	time.Sleep(time.Duration(seed%2) * resetPause)
	_ = s.Abort()
	return errAborted
}

// receive reads to the end, as a program that knows no length would.
func (p part) receive(s stream) result {
	sum, buffer := crc32.NewIEEE(), make([]byte, chunkSize)
	for total := int64(0); ; {
		n, err := s.Read(buffer)
		_, _ = sum.Write(buffer[:n])
		switch total += int64(n); {
		case total > p.Size, total == p.Size && sum.Sum32() != p.Sum:
			return result{Outcome: corrupt, Bytes: total, Cause: fmt.Sprintf("%d bytes with the checksum %08x, for %d with %08x", total, sum.Sum32(), p.Size, p.Sum)}
		case err == io.EOF && total < p.Size: //nolint:errorlint // Only io.EOF itself is a clean end.
			return result{Outcome: truncated, Bytes: total, Cause: fmt.Sprintf("a clean end after %d of %d bytes", total, p.Size)}
		case err == io.EOF: //nolint:errorlint // As above.
			return result{Outcome: completed, Bytes: total}
		case err != nil:
			return result{Outcome: broken, Bytes: total, Cause: err.Error()}
		case p.QuitAt > 0 && total >= p.QuitAt:
			return result{Outcome: broken, Bytes: total, Cause: errAborted.Error()}
		}
	}
}

// exchange sends while it receives, and closes s. With holdOpen, the half-close waits
// until all has been received. With inTurn, all sending waits for that.
func exchange(s stream, in, out part, seed uint64, inTurn, holdOpen bool) result {
	var sending sync.WaitGroup
	var failure error
	send := func() {
		if failure = out.send(s, seed); failure == nil && !holdOpen {
			failure = s.CloseWrite()
		}
	}
	if !inTurn {
		sending.Go(send)
	}
	e := in.receive(s)
	if e.Outcome != completed {
		_ = s.Abort()
	} else if inTurn {
		send()
	}
	sending.Wait()
	if e.Outcome == completed && failure == nil && holdOpen {
		failure = s.CloseWrite()
	}
	if e.Outcome == completed && failure == nil {
		failure = s.Close()
	}
	if failure != nil {
		_ = s.Abort()
		// A bare socket reports a reset once. If a write gets it, a read sees a clean end.
		if _, bare := s.(socket); e.Outcome == completed || e.Outcome == truncated && bare && wasReset(failure) {
			e.Outcome, e.Cause = broken, failure.Error()
		}
	}
	return e
}

// request is the client's end of a transfer.
func (h header) request(s stream) result {
	if err := binary.Write(s, binary.BigEndian, h); err != nil {
		_ = s.Abort()
		return result{Outcome: broken, Cause: err.Error()}
	}
	return exchange(s, h.Down, h.Up, h.Seed, false, h.HoldOpen)
}

// respond is the server's end of a transfer. A connection that sends nothing, such as
// the loser of a race, is not a transfer.
func respond(s stream) (_ result, isTransfer bool) {
	var h header
	if err := binary.Read(s, binary.BigEndian, &h); err != nil {
		_ = s.Abort()
		return result{}, false
	}
	e := exchange(s, h.Up, h.Down, ^h.Seed, h.InTurn, false)
	e.Kind, e.Server = int(h.Kind), true
	return e, true
}

// newHeader draws a transfer of at most size bytes each way. With resets, up to one
// transfer in five is reset.
func newHeader(r *rand.Rand, index int, s shape, size int64, resets bool) header {
	const receipt = 64
	h := header{Seed: r.Uint64(), Kind: int32(index), InTurn: s == up, HoldOpen: s == down}
	size = max(size>>r.IntN(8), 2*receipt)
	upward, downward := size/2+r.Int64N(size/2), size/2+r.Int64N(size/2)
	switch s {
	case up:
		downward = receipt
	case down, half:
		upward = 0
	case both:
	}
	h.Up, h.Down = newPart(h.Seed, upward), newPart(^h.Seed, downward)
	if victim := []*part{&h.Up, &h.Down}[r.IntN(2)]; resets && victim.Size > 1 && r.IntN(5) == 0 {
		*[]*int64{&victim.ResetAt, &victim.QuitAt}[r.IntN(2)] = 1 + r.Int64N(victim.Size-1)
	}
	return h
}
