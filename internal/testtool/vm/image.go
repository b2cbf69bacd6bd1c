package vm

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// Where a guest finds things.
const (
	initPath    = "/init"
	flagsPath   = "/flags" // one a line
	modulesPath = "/modules"
)

// writeImage writes the guest's file system.
func writeImage(path, kernel, binary string, flags []string) error {
	var a archive
	for _, dir := range []string{"/dev", "/etc", "/proc", "/sys", "/tmp", modulesPath} {
		a.add(dir, modeDir|0o777, nil)
	}
	a.add("/etc/hosts", modeFile|0o644, []byte("127.0.0.1 localhost\n::1 localhost\n"))
	a.add(flagsPath, modeFile|0o644, []byte(strings.Join(flags, "\n")))
	modules, err := os.ReadDir(filepath.Join(kernel, "modules"))
	if err != nil {
		return err
	}
	copies := map[string]string{initPath: binary}
	for _, m := range modules {
		copies[modulesPath+"/"+m.Name()] = filepath.Join(kernel, "modules", m.Name())
	}
	for to, from := range copies {
		content, err := os.ReadFile(from)
		if err != nil {
			return err
		}
		a.add(to, modeFile|0o755, content)
	}
	a.add("TRAILER!!!", 0, nil)
	return os.WriteFile(path, a.Bytes(), 0o600)
}

const modeDir, modeFile = 0o040000, 0o100000

// An archive is in cpio's "newc" format, which Linux unpacks at boot.
type archive struct{ bytes.Buffer }

func (a *archive) add(name string, mode int, content []byte) {
	name = strings.TrimPrefix(name, "/") + "\x00"
	a.WriteString("070701")
	// Inode, mode, owner, group, links, time, size, two devices, name size, checksum.
	for _, field := range []int{0, mode, 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(name), 0} {
		fmt.Fprintf(a, "%08x", field)
	}
	for _, part := range [][]byte{[]byte(name), content} {
		a.Write(part)
		a.Write(make([]byte, -a.Len()&3))
	}
}
