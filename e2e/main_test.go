// Package e2e_test runs the real programs, as a user would.
package e2e_test

import (
	"testing"

	"github.com/porch-backup/porch/internal/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }
