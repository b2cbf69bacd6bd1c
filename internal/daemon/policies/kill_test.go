package policies

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

const writerVariable = "NEAT_TEST_POLICY_WRITER"

// padded spans many pages, so that a torn write would show.
func padded(n int) string { return marker(n) + strings.Repeat(" ", 64<<10) + "\n" }

// putUntilKilled counts the mark up, and prints each that Put acknowledges.
func putUntilKilled(dir string) {
	s, err := Open(Config{Dir: dir})
	for err == nil {
		n := mark(s) + 1
		if err = put(s, "a.policy", padded(n), always); err == nil {
			_, err = fmt.Println(n)
		}
	}
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

// killWriter starts and kills a writer, and returns the last mark that the writer
// acknowledged.
func killWriter(t *testing.T, dir string, random *rand.Rand) int {
	self, err := os.Executable()
	must(t, err)
	writer := exec.CommandContext(t.Context(), self)
	writer.Env, writer.Stderr = append(os.Environ(), writerVariable+"="+dir), os.Stderr
	output, err := writer.StdoutPipe()
	must(t, err)
	must(t, writer.Start())
	acknowledged, lines := 0, bufio.NewScanner(output)
	for lines.Scan() {
		if acknowledged == 0 {
			time.Sleep(time.Duration(random.Int64N(int64(5 * time.Millisecond))))
			must(t, writer.Process.Kill())
		}
		acknowledged, err = strconv.Atoi(lines.Text())
		must(t, err)
	}
	if err := writer.Wait(); acknowledged == 0 {
		t.Fatal("the writer failed: ", err)
	}
	return acknowledged
}

func TestKillLosesNoEditAndTearsNoFile(t *testing.T) {
	t.Parallel()
	dir, random := t.TempDir(), rand.New(rand.NewPCG(9622, 0))
	write(t, filepath.Join(dir, tempPrefix+"old"+tempSuffix), "{")
	midWrite, rounds := 0, 200
	if testing.Short() {
		rounds = 40
	}
	for round := range rounds {
		acknowledged := killWriter(t, dir, random)
		if entries, _ := os.ReadDir(dir); len(entries) > 1 {
			midWrite++
		}
		s, _ := open(t, dir)
		n := mark(s)
		if n != acknowledged && n != acknowledged+1 || read(filepath.Join(dir, "a.policy")) != padded(n) {
			t.Fatalf("round %d: %d was acknowledged, and the file has %d or is torn", round, acknowledged, n)
		}
		entries, _ := os.ReadDir(dir)
		equal(t, "files after Open", len(entries), 1)
	}
	t.Logf("%d kills left a draft", midWrite)
}
