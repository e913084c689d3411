package uplink

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/scheduler"
)

// DefaultPort is the UDP port on which gateways listen for each other.
const DefaultPort = 7451

// Settings are the options that concern the line. The zero value, with Listen
// set, suits a test: automatic rates, and no port mapping.
type Settings struct {
	scheduler.Limits
	Listen      string
	Public      PublicAddress
	PortMapping bool
	Interface   string // "" or "auto" to find it, "none" to read no counters
	DSCP        DSCP
	ClockFile   string
}

// DefaultSettings returns what holds when the owner says nothing.
func DefaultSettings() Settings {
	return Settings{
		Limits:      scheduler.Limits{Relay: 2e6 / 8, CapDay: 1},
		Listen:      ":" + strconv.Itoa(DefaultPort),
		PortMapping: true,
		Interface:   "auto",
		DSCP:        lowerEffort,
	}
}

// Options lists the options that fill s.
func (s *Settings) Options() []settings.Option {
	return []settings.Option{
		settings.Listen("wan_listen", "UDP address on which to listen for other homes", &s.Listen, DefaultPort),
		settings.Var("public_address", "name or address at which other homes reach this gateway, such as a dynamic DNS name", &s.Public),
		settings.Bool("port_mapping", "ask the router in front to forward the port, by UPnP, NAT-PMP or PCP", &s.PortMapping),
		settings.String("wan_interface", "interface whose counters show the household's traffic, or auto or none", &s.Interface),
		settings.Var("upload_rate", "how fast to send: auto, a rate such as 8mbit, unlimited or off", &s.Upload),
		settings.Var("download_rate", "how fast to receive: auto, a rate, unlimited or off", &s.Download),
		settings.Var("upload_schedule", "another upload_rate for some hours, such as 'Mon-Fri 08:00-18:00 1mbit'; may be repeated", &s.Timetable),
		settings.Var("upload_floor", "rate that auto keeps however busy the line, if more than 3% of it", &s.Floor),
		settings.Var("relay_rate", "most to relay for members that cannot reach each other: a rate, auto or off", &s.Relay),
		settings.Var("monthly_cap", "most to send and receive in a month, together; 0 for no cap", &s.Cap),
		settings.Int("monthly_cap_day", "day of the month on which the cap starts again", &s.CapDay, 1, 31),
		settings.Var("dscp", "priority mark on packets: le, cs1, none or a number", &s.DSCP),
		settings.String("clock_file", "file that appears once the clock has been set; until then no schedule applies", &s.ClockFile),
	}
}

// DSCP is the priority mark in a packet's IP header. It is a flag.Value.
type DSCP uint8

const (
	lowerEffort DSCP = 1 // RFC 8622
	classOne    DSCP = 8
)

var dscpNames = map[DSCP]string{0: "none", lowerEffort: "le", classOne: "cs1"}

// Set reads a name or a number.
func (d *DSCP) Set(text string) error {
	text = strings.ToLower(strings.TrimSpace(text))
	for mark, name := range dscpNames {
		if name == text {
			*d = mark
			return nil
		}
	}
	number, err := strconv.ParseUint(text, 10, 6)
	if err != nil {
		return errors.New("expected le, cs1, none or a number from 0 to 63")
	}
	*d = DSCP(number)
	return nil
}

func (d DSCP) String() string {
	if name, ok := dscpNames[d]; ok {
		return name
	}
	return strconv.Itoa(int(d))
}

// Type names the value in help texts.
func (DSCP) Type() string { return "MARK" }

// PublicAddress is "host" or "host:port", or empty. It is a flag.Value.
type PublicAddress string

var hostName = regexp.MustCompile(`^([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]{0,61}[a-z0-9])?\.?$`)

// Set checks the address, without looking the name up.
func (a *PublicAddress) Set(text string) error {
	text = strings.ToLower(strings.TrimSpace(text))
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.Trim(text, "[]"), "1"
	}
	number, portErr := strconv.ParseUint(port, 10, 16)
	ip, ipErr := netip.ParseAddr(host)
	isAddress := ipErr == nil && !ip.IsUnspecified()
	isName := len(host) <= 253 && hostName.MatchString(host)
	valid := (isAddress || isName) && portErr == nil && number != 0
	if text != "" && !valid {
		return fmt.Errorf("expected a name or an address, with or without a port, such as home.example.org:%d", DefaultPort)
	}
	*a = PublicAddress(text)
	return nil
}

func (a PublicAddress) String() string { return string(a) }

// Type names the value in help texts.
func (PublicAddress) Type() string { return "HOST[:PORT]" }
