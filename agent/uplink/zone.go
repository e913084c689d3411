package uplink

import (
	"bytes"
	"encoding/binary"
	"os"
	"time"

	"github.com/porch-backup/porch/internal/smallfile"
)

// localZone returns the local time zone. OpenWrt has no zone files, only a
// POSIX rule such as "CET-1CEST,M3.5.0,M10.5.0/3" in ruleFile, which Go ignores.
func localZone(ruleFile string) *time.Location {
	rule, err := smallfile.Read(ruleFile, smallfile.Limit)
	if rule = bytes.TrimSpace(rule); err != nil || len(rule) == 0 || os.Getenv("TZ") != "" {
		return time.Local
	}
	// Go does apply such a rule at the end of a zone file (RFC 8536), so this
	// makes one that has nothing else: twice a header and UTC, then the rule.
	var file []byte
	for range 2 {
		file = append(append(file, "TZif2"...), make([]byte, 15+4*4)...)
		file = binary.BigEndian.AppendUint32(file, 1) // types
		file = binary.BigEndian.AppendUint32(file, 4) // bytes of names
		file = append(append(file, make([]byte, 6)...), "UTC\x00"...)
	}
	zone, err := time.LoadLocationFromTZData(string(rule), append(append(append(file, '\n'), rule...), '\n'))
	if err != nil {
		return time.Local
	}
	return zone
}
