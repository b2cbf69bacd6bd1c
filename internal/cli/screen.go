package cli

import (
	"io"
	"math"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/neat-go/neat/internal/util/progress"
)

// An extent is the room for text.
type extent struct{ columns, lines int }

var unbounded = extent{math.MaxInt, math.MaxInt}

// A screen is a terminal that is redrawn in place. It sets no terminal mode, so
// nothing needs restoring when the command ends or is suspended.
type screen struct {
	terminal *os.File
	drawn    bool
}

// newScreen returns nil unless out is a terminal that can move its cursor.
func newScreen(out io.Writer) *screen {
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb" {
		return &screen{terminal: file}
	}
	return nil
}

// size returns the usable room. It leaves the last line for the cursor, and avoids the
// last column, where terminals differ in how they wrap.
func (s *screen) size() extent {
	columns, lines, err := term.GetSize(int(s.terminal.Fd()))
	if err != nil || columns < 2 || lines < 2 {
		columns, lines = 80, 24
	}
	return extent{columns - 1, lines - 1}
}

// draw replaces what is shown, in one write.
func (s *screen) draw(lines []string) error {
	const home, eraseLine, eraseBelow = "\x1b[H", "\x1b[K", "\x1b[J"
	var frame strings.Builder
	room := s.size()
	if !s.drawn { // push the old contents into the scrollback
		frame.WriteString(strings.Repeat("\n", room.lines+1))
		s.drawn = true
	}
	frame.WriteString(home)
	for _, line := range lines[:min(len(lines), room.lines)] {
		frame.WriteString(progress.Clip(progress.Printable(line), room.columns) + eraseLine + "\n")
	}
	_, err := io.WriteString(s.terminal, frame.String()+eraseBelow)
	return err
}

// wrap breaks text between words.
func wrap(text string, columns int) (lines []string) {
	for word := range strings.FieldsSeq(text) {
		if last := len(lines) - 1; last >= 0 && progress.Columns(lines[last]+" "+word) <= columns {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
