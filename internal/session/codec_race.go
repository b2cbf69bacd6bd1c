package session

import (
	"slices"
	"time"

	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/selection"
)

// maxAttempts are described of a race, with maxCause bytes for each failure.
const maxAttempts, maxCause = 16, 160

// An Attempt is one candidate's part in a race.
type Attempt struct {
	Transport, Remote, Interface string
	Start, End                   time.Duration
	Result, Error                string
}

// Attempts describes a race. Of a long one it keeps the beginning and the winner.
func Attempts(race []selection.Attempt) (attempts []Attempt) {
	winner := slices.IndexFunc(race, func(a selection.Attempt) bool { return a.Result == selection.Won })
	for i, a := range race[:min(len(race), maxAttempts)] {
		if i == maxAttempts-1 && winner > i {
			a = race[winner]
		}
		attempt := Attempt{string(a.Transport), a.Remote.String(), a.Interface, a.Start, a.End, string(a.Result), ""}
		if a.Err != nil {
			attempt.Error = clipTo(a.Err.Error(), maxCause)
		}
		attempts = append(attempts, attempt)
	}
	return attempts
}

// FailedDial describes a dial that gave no flow.
func FailedDial(failure *selection.Error, began time.Time) Flow {
	return Flow{Target: clip(failure.Address), Opened: began, Attempts: Attempts(failure.Attempts), Error: clip(failure.Error())}
}

func encodeAttempts(attempts []Attempt) (encoded []*wire.Attempt) {
	for _, a := range attempts {
		encoded = append(encoded, &wire.Attempt{
			Transport: a.Transport, Remote: clipTo(a.Remote, maxAddress), Interface: clipTo(a.Interface, maxAddress),
			StartNs: int64(a.Start), EndNs: int64(a.End), Result: a.Result, Error: a.Error,
		})
	}
	return encoded
}

func decodeAttempts(encoded []*wire.Attempt) (attempts []Attempt) {
	for _, a := range encoded[:min(len(encoded), maxAttempts)] {
		attempts = append(attempts, Attempt{
			Transport: clipTo(a.GetTransport(), maxAddress), Remote: clipTo(a.GetRemote(), maxAddress), Interface: clipTo(a.GetInterface(), maxAddress),
			Start: time.Duration(a.GetStartNs()), End: time.Duration(a.GetEndNs()),
			Result: clipTo(a.GetResult(), maxAddress), Error: clipTo(a.GetError(), maxCause),
		})
	}
	return attempts
}
