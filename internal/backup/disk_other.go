//go:build !linux

package backup

import (
	"io/fs"
	"math"
	"os"
)

func freeSpace(*os.File) int64 { return math.MaxInt64 }

func changeTime(fs.FileInfo) int64 { return 0 }
