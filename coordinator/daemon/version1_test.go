package daemon

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
)

// testdata/version1 has a state folder as the first release left it, and a backup of it
// from before its rekey. They are never to be made again: every later release must open them.
const (
	goldenState  = "testdata/version1/state.zip"
	goldenBackup = "testdata/version1/circle.backup"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func emptySite(t *testing.T) Config {
	cfg := DefaultConfig()
	cfg.StateDir, cfg.Listen = t.TempDir(), "127.0.0.1:0"
	return cfg
}

func goldenSite(t *testing.T) Config {
	cfg := emptySite(t)
	state, err := zip.OpenReader(goldenState)
	must(t, err)
	must(t, errors.Join(os.CopyFS(cfg.StateDir, state), state.Close()))
	return cfg
}

// runGolden runs a coordinator, checks that it has the golden circle, and returns its term.
func runGolden(t *testing.T, cfg Config) uint32 {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() { ended <- Run(ctx, cfg, zerolog.Nop()) }()
	var s admin.Status
	lab.Eventually(t, func() (err error) {
		if len(ended) > 0 {
			t.Fatal(<-ended)
		}
		s, err = Connect(cfg).Status(ctx)
		return err
	})
	tickets, err := Call[admin.Tickets](ctx, Connect(cfg), http.MethodGet, "tickets", admin.None{})
	policy, also := Call[admin.Policy](ctx, Connect(cfg), http.MethodGet, "policy", admin.None{})
	cancel()
	must(t, errors.Join(err, also, <-ended))
	if s.Circle.String() != "709a11f69f92" || s.Coordinators[0].Key.String() != "4b7c81b5e39c" || s.Homes != 3 || s.Groups != 3 || len(policy.Rules) != 1 || policy.Rules[0].Values[0] != "1GB" {
		t.Errorf("the circle is %+v, with the policy %+v", s.Fleet, policy)
	}
	if h := s.Members[0]; h.Name != "home0" || h.Generation != 1 || h.Redundancy != "1/2" || len(h.Addresses) != 1 || h.FreeBytes == 0 || h.Availability < 0.5 {
		t.Errorf("its first home is %+v", h)
	}
	if last := tickets.Tickets[len(tickets.Tickets)-1]; last.Note != "firmware 1" || last.Uses != 20 || !last.Revoked {
		t.Errorf("its tickets are %+v", tickets)
	}
	return s.Term
}

func TestVersion1StateFolderOpensAndTakesANewKey(t *testing.T) {
	cfg := goldenSite(t)
	before := runGolden(t, cfg)
	must(t, Rekey(t.Context(), cfg, cfg.path(rootKeyFile)))
	if after := runGolden(t, cfg); before < 2 || after <= before {
		t.Errorf("the term went from %d to %d", before, after)
	}
}

func TestABackupReplacesNeitherAKeyNorAGoodBackupByAnEmptyOne(t *testing.T) {
	cfg := goldenSite(t)
	good := cfg.path("good")
	for range 2 {
		_, err := Backup(t.Context(), cfg, good)
		must(t, err)
	}
	refuses := func(path, why string) {
		t.Helper()
		before, _ := os.ReadFile(path)
		_, err := Backup(t.Context(), cfg, path)
		if after, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), why) || string(before) != string(after) {
			t.Errorf("a backup to %s gave %v", path, err)
		}
	}
	refuses(cfg.path(rootKeyFile), "not a backup")
	must(t, os.RemoveAll(cfg.path(storeFolder)))
	refuses(good, "no circle")
}

func TestVersion1BackupRestores(t *testing.T) {
	cfg := emptySite(t)
	_, err := Restore(t.Context(), cfg, goldenBackup)
	must(t, err)
	if term := runGolden(t, cfg); term != 0 {
		t.Errorf("the term is %d", term)
	}
	if _, err := os.Stat(cfg.path(rootKeyFile)); err == nil {
		t.Error("a backup brought the root key, which must not leak with it")
	}
}

func TestAMissingDamagedOrNewerKeyIsNamedAndNeverReplaced(t *testing.T) {
	for _, c := range []struct {
		file, want string
		content    []byte
	}{
		{circleKeyFile, "circle.key is missing", nil},
		{nodeKeyFile, "node.key is missing", nil},
		{circleKeyFile, "damaged", wire.Frame(keysVersion, wire.Encode(storedKeys{}))},
		{circleKeyFile, "newer Porch", wire.Frame(keysVersion+1, nil)},
	} {
		cfg := goldenSite(t)
		if must(t, os.Remove(cfg.path(c.file))); c.content != nil {
			must(t, os.WriteFile(cfg.path(c.file), c.content, 0o600))
		}
		err := Run(t.Context(), cfg, zerolog.Nop())
		if now, _ := os.ReadFile(cfg.path(c.file)); err == nil || !strings.Contains(err.Error(), c.want) || !bytes.Equal(now, c.content) {
			t.Errorf("got %v; want %q", err, c.want)
		}
	}
}

func TestANewerBackupIsNamedAndFillsNothing(t *testing.T) {
	cfg, path := emptySite(t), filepath.Join(t.TempDir(), "backup")
	must(t, os.WriteFile(path, append([]byte(backupMagic), backupVersion+1), 0o600))
	if _, err := Restore(t.Context(), cfg, path); !errors.Is(err, wire.ErrNewer) || len(lab.Files(cfg.StateDir)) > 0 {
		t.Errorf("got %v, and %v", err, lab.Files(cfg.StateDir))
	}
}

// FuzzBackup changes a file, and also what is inside its gzip stream.
func FuzzBackup(f *testing.F) {
	file, err := os.ReadFile(goldenBackup)
	must(f, err)
	head := slices.Clip(file[:len(backupMagic)+1])
	z, err := gzip.NewReader(bytes.NewReader(file[len(head):]))
	must(f, err)
	inside, err := io.ReadAll(z)
	must(f, err)
	f.Add(file)
	f.Add(inside)
	f.Fuzz(func(t *testing.T, data []byte) {
		packed := bytes.NewBuffer(head)
		z, _ := gzip.NewWriterLevel(packed, gzip.NoCompression)
		_, _ = z.Write(data)
		must(t, z.Close())
		for _, file := range [][]byte{data, packed.Bytes()} {
			b, err := readBackup(bytes.NewReader(file))
			if err != nil {
				continue
			}
			var written bytes.Buffer
			must(t, b.writeTo(&written))
			if again, err := readBackup(&written); err != nil || !reflect.DeepEqual(again, b) {
				t.Errorf("it does not come back the same: %v", err)
			}
		}
	})
}
