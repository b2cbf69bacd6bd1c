package cli

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/framing"
)

func (f *intentFlags) registerMessages(command *cobra.Command) {
	command.Flags().BoolVar(&f.messages, "messages", false, "send each line as a length-prefixed message, and print each message as a line, on any transport")
}

// sendLines sends each line without its newline, and returns how many it sent.
func sendLines(flow *api.Flow, r io.Reader) (count int64, _ error) {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, framing.MaxMessage+1)
	lines.Split(func(data []byte, atEOF bool) (int, []byte, error) { // bufio.ScanLines would drop a carriage return
		if line, _, found := bytes.Cut(data, []byte("\n")); found {
			return len(line) + 1, line, nil
		} else if atEOF && len(data) > 0 {
			return len(data), data, nil
		}
		return 0, nil, nil
	})
	for ; lines.Scan(); count++ {
		if err := flow.WriteMessage(lines.Bytes()); err != nil {
			return count, err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return count, fmt.Errorf("line %d has more than the %d bytes of a message: split it, or do without --messages", count+1, framing.MaxMessage)
	}
	return count, lines.Err()
}

func printMessages(w io.Writer, flow *api.Flow) error {
	for {
		message, err := flow.ReadMessage()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if _, err := w.Write(append(message, '\n')); err != nil {
			return err
		}
	}
}
