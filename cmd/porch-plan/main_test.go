package main

import (
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/model/sim"
	"github.com/porch-backup/porch/model/study"
)

// plan runs a command line; later arguments may hold spaces.
func plan(line string, more ...string) (code int, stdout, stderr string) {
	var out, errs strings.Builder
	code = run(append(strings.Fields(line), more...), &out, &errs)
	return code, out.String(), errs.String()
}

func mustPlan(t *testing.T, line string, more ...string) string {
	t.Helper()
	code, stdout, stderr := plan(line, more...)
	if code != 0 {
		t.Fatalf("%s: exit %d: %s", line, code, stderr)
	}
	return stdout
}

func TestCalculators(t *testing.T) {
	for line, want := range map[string]map[string]float64{
		"redundancy --k 16 --peer-availability 0.5 --target 0.7":                        {"n": 35},
		"redundancy --k 16 --peer-availability 50% --target 99%":                        {"n": 47},
		"redundancy --k 16 --peer-availability 0.27":                                    {"n": 65},
		"redundancy --k 16 --peer-availability 100%":                                    {"n": 16, "n_with_floor": 22},
		"redundancy --homes 6":                                                          {"k": 2, "n": 4},
		"buffer --online 17h --offline 7h --blocks-per-hour 1 --loss 1e-3":              {"blocks": 43},
		"buffer --blocks-per-hour 0.1 --n 22 --block-size 2MB":                          {"blocks": 7, "bytes": 44e6},
		"time --redundancy 16/32 --data 1GB --uplink 66kB/s --online 12h --offline 12h": {"offsite_hours": 4.209, "safe_hours": 8.418, "offload_wait_hours": 60.3},
		"loss --redundancy 1/3 --homes 12 --fail-at-once 25%":                           {"loss_for_one_home": 1.0 / 220, "loss_for_any_home": 0.0358, "yearly_loss_without_repair": 0.008},
		"lifetime --redundancy 1/12 --repair-ratio 10":                                  {"holder_lifetimes": 2.640e10},
		"lifetime --redundancy 1/64 --repair-time 1s":                                   {"years": 1e300},
		"cost --redundancy 3/5 --data 300GB --monthly-change 3GB":                       {"stored_bytes": 500e9, "per_holder_bytes": 100e9, "monthly_upload_bytes": 5e9, "yearly_repair_bytes": 334.7e9},
		"friends --homes 5 --data 200GB --uplink 10mbit":                                {"k": 2, "n": 4, "safe_hours": 88.89, "offer_bytes": 400e9, "homes_can_be_lost": 2},
		"friends --homes 5 --data 200GB --uplink 10mbit --redundancy 2/3":               {"safe_hours": 66.67, "homes_can_be_lost": 1},
	} {
		var got map[string]any
		if err := json.Unmarshal([]byte(mustPlan(t, line+" --json")), &got); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		for key, value := range want {
			if x, _ := got[key].(float64); math.Abs(x/value-1) > 0.002 {
				t.Errorf("%s: %s is %v, want %v", line, key, got[key], value)
			}
		}
		if table := mustPlan(t, line); table == "" || strings.Contains(table, "NaN") || strings.Contains(table, "Inf") {
			t.Errorf("%s: %q", line, table)
		}
	}
}

func TestMoreFriendsAreNeverLessSafe(t *testing.T) {
	var got struct {
		Circles []struct {
			Friends  int
			Overhead float64
			Risk     float64 `json:"yearly_loss"`
		}
	}
	if err := json.Unmarshal([]byte(mustPlan(t, "circles --friends 100 --json")), &got); err != nil || len(got.Circles) != 100 {
		t.Fatal(len(got.Circles), err)
	}
	limit := 1.0
	for _, c := range got.Circles {
		if c.Friends >= 4 {
			limit = min(limit, 0.001)
		}
		if c.Risk > limit || c.Overhead > 2 {
			t.Errorf("%+v; the risk should be at most %g", c, limit)
		}
		limit = c.Risk
	}
}

func TestTheManualShowsWhatIsPrinted(t *testing.T) {
	for page, line := range map[string]string{"reference/durability.md": "circles", "operating/planning.md": "friends --homes 5 --data 200GB --uplink 10mbit"} {
		text, err := os.ReadFile(filepath.Join("..", "..", "docs", page))
		if printed := mustPlan(t, line); err != nil || !strings.Contains(string(text), printed) {
			t.Errorf("docs/%s lacks (%v):\n%s", page, err, printed)
		}
	}
}

func TestImpossibleInputIsNamed(t *testing.T) {
	for line, want := range map[string]string{
		"":          "command is missing",
		"redundant": `"redundant"`,
		"redundancy --k 16 --peer-availability 0":                      `--peer-availability: "0"`,
		"redundancy --k 16 --peer-availability 150%":                   `--peer-availability: "150%"`,
		"redundancy --k 16 --peer-availability NaN":                    "--peer-availability",
		"redundancy --k 16 --peer-availability 1e-9":                   "--target 70% cannot be met",
		"redundancy --k 16 --homes 10":                                 "even by 9 holders",
		"redundancy --k 16 --target 100%":                              `--target: "100%"`,
		"redundancy --k 1000000000000":                                 `--k: "1000000000000"`,
		"redundancy --k 0":                                             `--k: "0"`,
		"buffer":                                                       "--blocks-per-hour is missing",
		"buffer --blocks-per-hour Inf":                                 "--blocks-per-hour",
		"buffer --blocks-per-hour 1 --offline 0s":                      "--offline",
		"buffer --blocks-per-hour 1 --loss 0":                          "--loss",
		"friends --homes 1 --data 1GB --uplink 1mbit":                  "nothing is offsite",
		"friends --homes 5 --data 1GB --uplink 0mbit":                  "--uplink",
		"friends --homes 5 --data 1GB --uplink 1mbit --redundancy 3/5": "needs 5 homes besides",
		"loss --redundancy 5/3":                                        "5/3",
		"cost --redundancy auto --data 1GB":                            "auto depends on the circle",
		"lifetime --redundancy 1/3 --repair-ratio 2 --repair-time 1d":  "give one",
		"simulate weather --out x":                                     `"weather"`,
		"simulate gateways":                                            "--out is missing",
		"simulate gateways --out x --nodes 1000000":                    "--nodes",
		"simulate copysets --out x --trace t.csv":                      "--trace",
	} {
		if code, stdout, stderr := plan(line); code != 2 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%q: exit %d, %q; want 2 and %q", line, code, stderr, want)
		}
	}
}

func TestSendOrderGetsArchivesOffsiteBeforeSafe(t *testing.T) {
	code := model.Code{K: 3, N: 5}
	if got := sendOrder([]sim.Send{{Archive: 1, Code: code, Placed: 3}, {Archive: 3, Code: code}, {Archive: 2, Code: code, Placed: 2}}); got != 2 {
		t.Errorf("chose block %d", got)
	}
}

func TestEveryCommandHasHelp(t *testing.T) {
	for _, c := range commands {
		if !strings.Contains(mustPlan(t, "--help"), c.name) || !strings.Contains(mustPlan(t, "help "+c.name), "porch-plan "+c.name) {
			t.Errorf("no help for %s", c.name)
		}
	}
}

func TestSimulateWritesTablesAndPlots(t *testing.T) {
	dir := t.TempDir()
	trace := filepath.Join(dir, "trace.csv")
	if err := os.WriteFile(trace, []byte("node;start;end\na;0;718,5\nb;2;720\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, s := range study.All {
		if testing.Short() && s.Name != "copysets" {
			continue // One study shows the race detector how all are run.
		}
		out := filepath.Join(dir, "new", s.Name)
		args := []string{"simulate", s.Name, "--nodes", "100", "--out", out}
		if s.TakesTrace {
			args = append(args, "--trace", trace)
		}
		code, stdout, stderr := plan("", args...)
		if code != 0 || !strings.Contains(stdout, s.Name+".csv") || !strings.Contains(stderr, "runs done") || s.TakesTrace != strings.Contains(stdout, "trace") {
			t.Fatalf("%s: exit %d\n%s%s", s.Name, code, stdout, stderr)
		}
		kinds := map[string]int{}
		files, _ := filepath.Glob(filepath.Join(out, "*"))
		for _, file := range files {
			kinds[filepath.Ext(file)]++
			checkOutput(t, file)
		}
		if len(kinds) != 2 || kinds[".csv"] == 0 || kinds[".svg"] == 0 {
			t.Errorf("%s wrote %v", s.Name, files)
		}
	}
}

func checkOutput(t *testing.T, file string) {
	t.Helper()
	data, err := os.ReadFile(file)
	text := string(data)
	if err == nil && filepath.Ext(file) == ".svg" {
		err = xml.Unmarshal(data, &struct{}{})
	} else if err == nil {
		_, err = csv.NewReader(strings.NewReader(text)).ReadAll()
	}
	if err != nil || strings.Count(text, "\n") < 2 || strings.Contains(text, "NaN") || strings.Contains(text, "Inf") {
		t.Errorf("%s: %v\n%.400s", file, err, text)
	}
}

func TestSimulateFailsBeforeItRuns(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, []byte("not a trace"), 0o600); err != nil {
		t.Fatal(err)
	}
	for want, args := range map[string][]string{
		"cannot be saved": {"--out", file},
		"no header":       {"--out", t.TempDir(), "--trace", file},
		"cannot be read":  {"--out", t.TempDir(), "--trace", file + "x"},
	} {
		if code, _, stderr := plan("simulate gateways", args...); code != 1 || !strings.Contains(stderr, want) || strings.Contains(stderr, "runs done") {
			t.Errorf("exit %d, %q; want %q", code, stderr, want)
		}
	}
}
