package backup

import (
	"io/fs"
	"math"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// freeSpace returns how many bytes can be written in a folder, or the largest
// number if its file system does not tell.
func freeSpace(folder *os.File) int64 {
	var stat unix.Statfs_t
	if unix.Fstatfs(int(folder.Fd()), &stat) != nil || stat.Blocks == 0 {
		return math.MaxInt64
	}
	return int64(min(float64(stat.Bavail)*float64(stat.Frsize), 1<<62))
}

// changeTime moves with every write, also if the writer puts the modification time back.
func changeTime(info fs.FileInfo) int64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ctim.Nano()
	}
	return 0
}
