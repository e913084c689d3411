//go:build !unix

package lab

// Frozen cannot stop a process here, and only calls look.
func (h *Home) Frozen(look func() int64) int64 { return look() }
