// Package guest has the tests that need another kernel than the machine's: those
// of kernel SCTP, and those of the congestion control datapaths on older Linux.
// They are together so that each kernel boots once. See package vm.
package guest
