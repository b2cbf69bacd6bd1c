// Package kernel loads the eBPF programs of the ebpf datapath, and carries their
// records and windows. The programs are in the folder bpf. Their compiled form
// is committed, so only changing them needs clang.
package kernel

//go:generate clang-14 -target bpfel -mcpu=v2 -O2 -g -Wall -Werror -nostdinc -fno-ident -fdebug-compilation-dir=. -c bpf/neat.c -o bpf/neat.o
//go:generate clang-14 -target bpfel -mcpu=v2 -O2 -g -Wall -Werror -nostdinc -fno-ident -fdebug-compilation-dir=. -c bpf/mptcp.c -o bpf/mptcp.o
//go:generate llvm-strip-14 --strip-debug bpf/neat.o bpf/mptcp.o
