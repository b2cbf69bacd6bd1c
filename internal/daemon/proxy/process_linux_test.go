package proxy

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

const childVariable = "NEAT_PROXY_TEST_CHILD"

// startProcess runs a proxy in a process of its own.
func startProcess(t testing.TB) (address string, pid int) {
	t.Helper()
	cmd := exec.Command(os.Args[0], "-test.run=^TestChild$")
	cmd.Env = append(os.Environ(), childVariable+"=1")
	cmd.Stderr = os.Stderr
	stdin, err := cmd.StdinPipe()
	check(t, err)
	stdout, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	output := bufio.NewReader(stdout)
	t.Cleanup(func() {
		stdin.Close()
		if said, err := rest(t, output), cmd.Wait(); err != nil {
			t.Errorf("the proxy's process: %v\n%s", err, said)
		}
	})
	_, err = fmt.Fscanln(output, &address)
	check(t, err)
	return address, cmd.Process.Pid
}

// TestChild is the process of startProcess. It serves until its input ends.
func TestChild(t *testing.T) {
	if os.Getenv(childVariable) == "" {
		t.Skip("runs only for other tests")
	}
	fmt.Println(start(t).address)
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func descriptors(t testing.TB, pid int) int {
	entries, err := os.ReadDir("/proc/" + strconv.Itoa(pid) + "/fd")
	check(t, err)
	return len(entries)
}

func TestSurvivesRunningOutOfDescriptors(t *testing.T) {
	address, pid := startProcess(t)
	r := &rig{address: address}
	earlier, earlierServer := r.tunnel(t)
	limit := uint64(descriptors(t, pid) + 8)
	var before unix.Rlimit
	check(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, nil, &before))
	check(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: limit, Max: before.Max}, nil))
	var silent []io.ReadCloser
	for range 16 {
		silent = append(silent, connect(t, address, ""))
	}
	equal(t, "what the oldest gets", rest(t, silent[0]), "")

	// There is no descriptor for a pipe either.
	data := randomBytes(4 << 20)
	go func() { _, _ = earlierServer.Write(data) }()
	expect(t, earlier, string(data))

	for _, conn := range silent {
		check(t, conn.Close())
	}
	check(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, &before, nil))
	r.tunnel(t)
}
