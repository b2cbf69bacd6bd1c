package soak

import (
	"bytes"
	"io"
	"time"

	"github.com/neat-go/neat/api"
)

const (
	datagrams, datagramSize = 8, 1000
	// UDP has no end, so the echo ends with a silence.
	echoSilence = time.Second
	resendAfter = 200 * time.Millisecond
)

// bounce sends each datagram until its echo has come, and closes s.
func bounce(s stream, seed uint64) ending {
	sent := make([]byte, datagrams*datagramSize)
	_, _ = io.ReadFull(content(seed, int64(len(sent))), sent) // it cannot fail
	echoes, failed := make(chan []byte), make(chan error, 1)
	go func() {
		defer close(echoes)
		for {
			buffer := make([]byte, 2*datagramSize)
			n, err := s.Read(buffer)
			if err != nil {
				failed <- err
				return
			}
			echoes <- buffer[:n]
		}
	}()
	defer func() {
		_ = s.Abort()
		for range echoes { // which waits for the reader
		}
	}()
	for at, resend := 0, time.NewTimer(0); at < len(sent); {
		select {
		case <-resend.C:
			if _, err := s.Write(sent[at:][:datagramSize]); err != nil {
				return ending{Outcome: broken, Cause: err.Error()}
			}
			resend.Reset(resendAfter)
		case echo, open := <-echoes:
			switch place := bytes.Index(sent, echo); {
			case !open:
				return ending{Outcome: broken, Cause: (<-failed).Error()}
			case len(echo) != datagramSize || place%datagramSize != 0:
				return ending{Outcome: corrupt, Cause: "an echo is none of the datagrams that were sent"}
			case place == at:
				at += datagramSize
				resend.Reset(0)
			}
		}
	}
	return ending{Outcome: completed, Bytes: int64(len(sent))}
}

func echo(flow *api.Flow) {
	defer flow.Close()
	for flow.SetDeadline(time.Now().Add(echoSilence)) == nil {
		if message, err := flow.ReadMessage(); err != nil || flow.WriteMessage(message) != nil {
			return
		}
	}
}
