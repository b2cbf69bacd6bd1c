package run

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// An inode names a socket, whoever holds it.
type inode uint64

// A scan is what one walk through our descendants found. They change meanwhile,
// so it may miss something that the next one finds.
type scan struct {
	sockets map[inode][]processFD
	// forbidden lists the processes whose descriptors we may not read, without their children.
	forbidden []int

	visited map[int]bool
}

func scanProcesses() scan {
	c := scan{sockets: make(map[inode][]processFD), visited: make(map[int]bool)}
	// The second pass finds those who were orphaned during the first.
	for range 2 {
		for _, pid := range childrenOf(os.Getpid()) {
			c.visit(pid, false)
		}
	}
	return c
}

// visit reads a process's descriptors before its children, as it may hand a socket to a new one.
func (c *scan) visit(pid int, belowForbidden bool) {
	if c.visited[pid] {
		return
	}
	c.visited[pid] = true
	forbidden := errors.Is(c.addSockets(pid), fs.ErrPermission) && !isEnding(pid)
	if forbidden && !belowForbidden {
		c.forbidden = append(c.forbidden, pid)
	}
	children := childrenOf(pid)
	if len(children) > 0 && nameOf(pid) == helperName { // another neat run, whose intent applies instead
		return
	}
	for _, child := range children {
		c.visit(child, forbidden || belowForbidden)
	}
}

func (c *scan) addSockets(pid int) error {
	folder, err := os.Open(procFile(pid, "fd"))
	if err != nil {
		return err
	}
	defer folder.Close()
	names, err := folder.Readdirnames(0)
	var target [32]byte
	for _, name := range names {
		n, err := unix.Readlinkat(int(folder.Fd()), name, target[:])
		if errors.Is(err, fs.ErrPermission) {
			return err
		}
		if number, ok := bytes.CutPrefix(target[:max(n, 0)], []byte("socket:[")); ok {
			id, _ := strconv.ParseUint(string(bytes.TrimSuffix(number, []byte("]"))), 10, 64)
			fd, _ := strconv.Atoi(name)
			c.sockets[inode(id)] = append(c.sockets[inode(id)], processFD{pid, fd})
		}
	}
	return err
}

func childrenOf(pid int) (children []int) {
	threads, _ := namesIn(procFile(pid, "task")) // one that has ended has none
	for _, thread := range threads {
		list, _ := os.ReadFile(childrenFile(pid, thread))
		for field := range strings.FieldsSeq(string(list)) {
			if child, err := strconv.Atoi(field); err == nil {
				children = append(children, child)
			}
		}
	}
	return children
}

// isEnding reports whether a process is exiting. Its files in /proc are then forbidden
// too, but that deserves no warning.
func isEnding(pid int) bool {
	pages, err := os.ReadFile(procFile(pid, "statm"))
	return err != nil || bytes.HasPrefix(pages, []byte("0 "))
}

func nameOf(pid int) string {
	name, err := os.ReadFile(procFile(pid, "comm"))
	if err != nil {
		return "a process"
	}
	return strings.TrimSuffix(string(name), "\n")
}

func procFile(pid int, name string) string { return "/proc/" + strconv.Itoa(pid) + "/" + name }

func childrenFile(pid int, thread string) string { return procFile(pid, "task/"+thread+"/children") }

func namesIn(path string) ([]string, error) {
	folder, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	return folder.Readdirnames(0)
}
