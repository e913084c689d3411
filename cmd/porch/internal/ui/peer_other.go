//go:build !linux

package ui

// isOtherUser has nothing to do here, where a link reaches the browser unseen by other users.
func isOtherUser(_, _ string) bool { return false }
