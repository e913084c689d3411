package settings

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/units"
)

func FuzzSources(f *testing.F) {
	f.Add("config porch 'main'\n\toption size 10GB\n\tlist peers 'a b'\n", "FUZZ_LISTEN=[::1]:80\nFUZZ_ON=yes", "--count\n3\n--size=auto\nticket")
	path := filepath.Join(f.TempDir(), "porch")
	f.Fuzz(func(t *testing.T, file, environ, args string) {
		if strings.Contains(strings.ToLower(environ+args), configOption) {
			return // would read any file of this machine
		}
		if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
			t.Fatal(err)
		}
		var (
			size     units.Size
			on, auto bool
			listen   string
			peers    []string
			count    = 1
		)
		c := Command{Name: "fuzz", Args: []string{"[TICKET]"}, EnvPrefix: "FUZZ", DefaultFile: path, Options: []Option{
			Var("size", "", OrAuto(&size, &auto)), Bool("on", "", &on), Listen("listen", "", &listen, 7450),
			List("peers", "", &peers), Int("count", "", &count, 1, 9),
		}}
		positional, err := c.Parse(strings.Split(args, "\n"), strings.Split(environ, "\n"), io.Discard)
		if ExitCode(err) == 1 {
			t.Fatalf("bad input is not called wrong usage: %v", err)
		}
		if _, _, bad := net.SplitHostPort(listen); bad != nil && listen != "" || count < 1 || count > 9 || len(positional) > 1 {
			t.Fatalf("accepted %q, %d and %q", listen, count, positional)
		}
	})
}

func TestACommandWithoutAPrefixReadsNoVariable(t *testing.T) {
	count := 1
	c := Command{Name: "plan", Options: []Option{Int("count", "", &count, 1, 9)}}
	if _, err := c.Parse(nil, []string{"_COUNT=2", "_CONFIG=/nowhere"}, io.Discard); err != nil || count != 1 {
		t.Errorf("count is %d: %v", count, err)
	}
}
