package settings

import (
	"errors"
	"flag"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/units"
)

type config struct {
	Dir, Listen string
	MDNS, Auto  bool
	Uses        int
	Size        units.Size
	Peers       []string
}

// command returns a command whose default file holds the given options.
func command(t *testing.T, options string) (Command, *config) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "porch")
	if err := os.WriteFile(path, []byte("config porch 'main'\n"+options), 0o600); err != nil {
		t.Fatal(err)
	}
	c := &config{MDNS: true, Auto: true, Uses: 1, Peers: []string{"default"}}
	return Command{Name: "porchd run", EnvPrefix: "PORCHD", DefaultFile: path, Options: []Option{
		String("state_dir", "where keys are kept", &c.Dir),
		Listen("lan_listen", "", &c.Listen, 7450),
		Bool("mdns", "", &c.MDNS),
		Int("uses", "", &c.Uses, 1, 9),
		Var("buffer_size", "", OrAuto(&c.Size, &c.Auto)),
		List("peer", "", &c.Peers),
	}}, c
}

func TestFlagsBeatVariablesBeatTheFile(t *testing.T) {
	cmd, got := command(t, `
		option enabled 1
		option state_dir /file
		option uses 2
		option buffer_size '10 GB'
		option mdns yes
		list peer file`)
	env := strings.Fields("PORCHD_STATE_DIR=/env PORCHD_USES=3 PORCHD_PEER=env PORCHD_BUFFER_SIZE= PORCHD_SERVICE_HOST=x")
	args := strings.Fields("--state-dir /flag --mdns=false --peer a,b -peer=c --lan-listen ::1")
	if _, err := cmd.Parse(args, env, io.Discard); err != nil {
		t.Fatal(err)
	}
	want := &config{Dir: "/flag", Listen: "[::1]:7450", Uses: 3, Size: 10e9, Peers: []string{"a", "b", "c"}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestSubcommandTakesSomeOptionsAndArguments(t *testing.T) {
	for _, args := range []string{"T --state-dir D --mdns", "--state-dir D --mdns T", "--mdns --state_dir=D -- T"} {
		cmd, got := command(t, "option uses 5\noption mdns 0")
		cmd.Only, cmd.Args = []string{"state_dir", "mdns"}, []string{"TICKET", "[NAME]"}
		rest, err := cmd.Parse(strings.Fields(args), nil, io.Discard)
		if err != nil || len(rest) != 1 || rest[0] != "T" || got.Dir != "D" || !got.MDNS || got.Uses != 1 {
			t.Errorf("%s: got %q, %+v, %v", args, rest, got, err)
		}
		for _, wrong := range []string{"", "T --uses 2", "T N extra"} {
			if _, err := cmd.Parse(strings.Fields(wrong), nil, io.Discard); ExitCode(err) != 2 {
				t.Errorf("%q gave %v", wrong, err)
			}
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for _, c := range []struct{ file, env, args, want string }{
		{file: "\noption bufer_size 1GB", want: "porch, line 3: unknown option bufer_size (did you mean buffer_size?)"},
		{file: "option buffer_size big", want: `line 2: buffer_size: "big" is not a size; expected something like 10GB or 512 MiB, or auto`},
		{file: "option uses 0\noption mdns 2", want: `line 3: mdns: got "2"; expected 1 or 0`},
		{file: "list uses 1\nlist uses 2", want: "line 3: uses takes one value"},
		{file: "option buffer_size 10 GB", want: `line 2: unexpected "GB"; put quotes`},
		{file: "config porch\noption uses 2", want: "line 2: unknown section"},
		{env: "PORCHD_USES=10", want: "PORCHD_USES: got \"10\"; expected a whole number from 1 to 9"},
		{env: "PORCHD_STATEDIR=/x", want: "did you mean PORCHD_STATE_DIR?"},
		{args: "--statedir x", want: "unknown flag --statedir (did you mean --state-dir?); see porchd run --help"},
		{args: "--state-dir --mdns", want: "--state-dir needs a value"},
		{args: "--mdns false", want: "join it to its flag with ="},
		{args: "--lan-listen 192.168.1.300", want: "--lan-listen: got"},
		{args: "--lan-listen :70000", want: "up to 65535"},
		{args: "--lan-listen http://router:80", want: "expected an address"},
	} {
		cmd, _ := command(t, c.file)
		_, err := cmd.Parse(strings.Fields(c.args), []string{c.env}, io.Discard)
		if ExitCode(err) != 2 || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v\nwant %s", err, c.want)
		}
	}
}

func TestOnlyANamedFileMustExist(t *testing.T) {
	cmd, _ := command(t, "")
	cmd.DefaultFile += ".missing"
	if _, err := cmd.Parse(nil, nil, io.Discard); err != nil {
		t.Error(err)
	}
	if _, err := cmd.Parse(nil, []string{"PORCHD_CONFIG=" + cmd.DefaultFile}, io.Discard); ExitCode(err) != 1 {
		t.Errorf("got %v", err)
	}
}

func TestHelp(t *testing.T) {
	cmd, _ := command(t, "a broken file does not get in the way")
	var out strings.Builder
	if _, err := cmd.Parse([]string{"-h"}, nil, &out); !errors.Is(err, flag.ErrHelp) || ExitCode(err) != 0 {
		t.Fatal(err)
	}
	for _, want := range []string{"Usage: porchd run", "where keys are kept", "--buffer-size auto|SIZE", "(default auto)", "--mdns[=BOOL]"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in\n%s", want, &out)
		}
	}
}
