package backup

import (
	"io/fs"
	"math"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	release "github.com/neat-go/neat/internal/util/version"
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

// changeTime returns a file's ctime, which changes with every write, even if the writer
// restores the modification time.
func changeTime(info fs.FileInfo) int64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ctim.Nano()
	}
	return 0
}

func descriptorLimit() int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int64(min(limit.Cur, math.MaxInt32))
}

// openWithoutLinks opens a folder with openat2, which refuses a symbolic link anywhere in the
// path. It returns nil on any failure.
func (s *store) openWithoutLinks(name string) *os.Root {
	fd, err := unix.Openat2(int(s.top.Fd()), name, &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS})
	if err != nil {
		return nil
	}
	var want unix.Stat_t
	err = unix.Fstat(fd, &want)
	if _ = unix.Close(fd); err != nil || want.Mode&unix.S_IFMT != unix.S_IFDIR {
		return nil
	}
	// An os.Root cannot be made from a descriptor, so it is opened by name, and compared.
	folder, err := os.OpenRoot(s.root.Name() + "/" + name)
	if err != nil {
		return nil
	}
	if info, err := folder.Stat("."); err == nil {
		if got, ok := info.Sys().(*syscall.Stat_t); ok && got.Dev == want.Dev && got.Ino == want.Ino {
			return folder
		}
	}
	_ = folder.Close()
	return nil
}

// move renames a partial file to its destination. Without replace, it fails if the name is
// taken.
func (s *store) move(partials *openFolder, from string, to *destination, replace bool) error {
	source, target := int(partials.file.Fd()), int(to.folder.file.Fd())
	if replace {
		return unix.Renameat(source, from, target, to.base)
	}
	if unix.Renameat2(source, from, target, to.base, unix.RENAME_NOREPLACE) == nil {
		return nil
	}
	// Not every file system has that flag.
	if err := unix.Linkat(source, from, target, to.base, 0); err != nil {
		return err
	}
	return unix.Unlinkat(source, from, 0)
}

// canSyncAll reports whether the folder is on a file system that is known to honour syncfs in
// full. Some FUSE and network file systems treat it as a hint.
func canSyncAll(folder *os.File) bool {
	var stat unix.Statfs_t
	if unix.Fstatfs(int(folder.Fd()), &stat) != nil || release.KernelBefore(5, 8) { // older kernels' syncfs reports no failed write
		return false
	}
	switch uint32(stat.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.TMPFS_MAGIC:
		return true
	}
	return false
}

func syncFileSystem(folder *os.File) error { return unix.Syncfs(int(folder.Fd())) }
