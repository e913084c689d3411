package phrase

import (
	"fmt"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/identity"
)

// Sheet lays a phrase out for printing, with what its finder needs to know. Parse
// reads the phrase back from the whole sheet.
func Sheet(secret identity.Secret, device string, made time.Time) string {
	words := Spell(secret)
	const rows = Length / 3
	var grid strings.Builder
	for row := range rows {
		fmt.Fprintf(&grid, "  %2d. %-14s  %2d. %-14s  %2d. %s\n", row+1, words[row], row+rows+1, words[row+rows], row+2*rows+1, words[row+2*rows])
	}
	return fmt.Sprintf(`PORCH RECOVERY SHEET

%s
These words open every backup of this home. Nobody else has them, and Porch
does not keep them. Keep this sheet away from home, and away from others.

After a fire or a theft:
  - Put Porch on a new router, and get a pairing code from its page.
  - Find the ticket that goes with this sheet, or ask your circle for one.
  - Open Porch on a new computer, and choose "Get a backup back".
    In a terminal, the same is:  porch recover

Home fingerprint, which every computer's setup must show:  %s
Someone in my circle: ______________________________________
Made on %s for the computer called %s
`, grid.String(), secret.Signer().Key().Fingerprint(), made.Format(time.DateOnly), device)
}
