package proxy

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/testtool/wait"
)

// startMicrosocks returns "" if it is not installed.
func startMicrosocks(b *testing.B) string {
	program, err := exec.LookPath("microsocks")
	if err != nil {
		return ""
	}
	free := listen(b, "127.0.0.1:0")
	address := addrPort(free.Addr())
	check(b, free.Close())
	cmd := exec.Command(program, "-i", address.Addr().String(), "-p", fmt.Sprint(address.Port()))
	check(b, cmd.Start())
	b.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	wait.Until(b, "microsocks listens", func() bool {
		conn, err := net.Dial("tcp", address.String())
		return err == nil && conn.Close() == nil
	})
	return address.String()
}

func socksTunnel(b *testing.B, proxy string, origin *net.TCPListener) (client, server *net.TCPConn) {
	client = connect(b, proxy, socksGreeting)
	expect(b, client, "\x05\x00")
	send(b, client, socksConnect(origin.Addr().String()))
	expect(b, client, "\x05\x00\x00\x01")
	_, err := io.ReadFull(client, make([]byte, 6))
	check(b, err)
	server = accept(b, origin)
	check(b, client.SetDeadline(time.Time{}))
	check(b, server.SetDeadline(time.Time{}))
	return client, server
}

// transfer sends chunk the given number of times, and receives it into scrap.
func transfer(b *testing.B, from, to net.Conn, chunk, buffer []byte, times int) {
	go func() {
		for range times {
			if _, err := from.Write(chunk); err != nil {
				return
			}
		}
	}()
	for left := times * len(chunk); left > 0; {
		n, err := to.Read(buffer)
		check(b, err)
		left -= n
	}
}

// The target is to match microsocks.
func BenchmarkThroughput(b *testing.B) {
	neat, _ := startProcess(b)
	proxies := [][2]string{{"neat", neat}, {"microsocks", startMicrosocks(b)}}
	chunk, buffer := randomBytes(256<<10), make([]byte, 256<<10)
	for _, direction := range []string{"upload", "download"} {
		for _, proxy := range proxies {
			b.Run(direction+"/"+proxy[0], func(b *testing.B) {
				if proxy[1] == "" {
					b.Skip("microsocks is not installed")
				}
				from, to := socksTunnel(b, proxy[1], listen(b, "127.0.0.1:0"))
				if direction == "download" {
					from, to = to, from
				}
				b.SetBytes(int64(len(chunk)))
				b.ResetTimer()
				transfer(b, from, to, chunk, buffer, b.N)
			})
		}
	}
}

func residentKB(b *testing.B, pid int) (kb float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	check(b, err)
	_, after, _ := strings.Cut(string(status), "VmRSS:")
	_, err = fmt.Sscan(after, &kb)
	check(b, err)
	return kb * 1.024
}

// The target is 30 KB a flow. No garbage collection is forced, and the kernel's memory for the
// sockets is not counted.
func BenchmarkIdleFlows(b *testing.B) {
	var files unix.Rlimit
	check(b, unix.Getrlimit(unix.RLIMIT_NOFILE, &files))
	count := int(min(10_000, (files.Cur-200)/2))
	address, pid := startProcess(b)
	origin := listen(b, "127.0.0.1:0")
	before, filesBefore := residentKB(b, pid), descriptors(b, pid)
	perFlow := func() float64 {
		time.Sleep(2 * spliceTime)
		return (residentKB(b, pid) - before) / float64(count)
	}

	ends := make([][2]*net.TCPConn, count)
	for i := range ends {
		ends[i][0], ends[i][1] = socksTunnel(b, address, origin)
	}
	b.ReportMetric(perFlow(), "KB/fresh-flow")
	burst, buffer := randomBytes(4*bufferSize), make([]byte, 4*bufferSize)
	for together := range slices.Chunk(ends, 200) {
		for side := range 2 {
			for _, end := range together {
				go func() { _, _ = end[side].Write(burst) }()
			}
			for _, end := range together {
				_, err := io.ReadFull(end[1-side], buffer)
				check(b, err)
			}
		}
	}
	b.ReportMetric(perFlow(), "KB/used-flow")
	b.ReportMetric(float64(descriptors(b, pid)-filesBefore)/float64(count), "fds/flow")
	b.ReportMetric(float64(count), "flows")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkConnect opens and ends a tunnel, with the proxy in this process for the profiler.
func BenchmarkConnect(b *testing.B) {
	for _, proxy := range [][2]string{{"neat", start(b).address}, {"microsocks", startMicrosocks(b)}} {
		b.Run(proxy[0], func(b *testing.B) {
			if proxy[1] == "" {
				b.Skip("microsocks is not installed")
			}
			origin := listen(b, "127.0.0.1:0")
			for b.Loop() {
				client, server := socksTunnel(b, proxy[1], origin)
				_, _ = client.SetLinger(0), server.SetLinger(0) // or TIME_WAIT uses up the ports
				_, _ = client.Close(), server.Close()
			}
		})
	}
}
