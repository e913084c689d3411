package metrics

import (
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
)

func scrape(s status.Status) string {
	w := httptest.NewRecorder()
	Of(s).ServeHTTP(w, nil)
	return w.Body.String()
}

func TestAMissingDiskDoesNotReadAsLostBackups(t *testing.T) {
	s := status.Status{Level: status.OK, Vaults: []status.Vault{{Name: `a"b`, Stages: archive.Bytes{Buffered: 1, Safe: 5e9, Offloaded: 7}}}}
	s.Buffer.Ready, s.Protection.HomesCanBeLost = true, 2
	text := scrape(s)
	for _, want := range []string{
		`porch_level{level="ok"} 1`, `porch_homes_can_be_lost 2`, `porch_vault_bytes{vault="a\"b",stage="offsite"} 0`,
		`porch_vault_bytes{vault="a\"b",stage="safe"} 5000000000`, `porch_vault_bytes{vault="a\"b",stage="offloaded"} 7`,
	} {
		if !strings.Contains(text, "\n"+want+"\n") {
			t.Errorf("%s is not in\n%s", want, text)
		}
	}
	s.Buffer.Ready, s.Concerns = false, []status.Concern{{Kind: status.Disk}}
	if text = scrape(s); strings.Contains(text, "porch_vault") || strings.Contains(text, "can_be_lost") || !strings.Contains(text, `{kind="disk"} 1`) {
		t.Errorf("without a disk:\n%s", text)
	}
}
