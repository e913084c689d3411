package agent

import (
	"errors"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/porch-backup/porch/agent/policy"
	"github.com/porch-backup/porch/agent/uplink"
	"github.com/porch-backup/porch/agent/webhook"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/logging"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Default ports.
const (
	lanPort = 7450
	webPort = 7452
)

// Config is every setting of a gateway.
type Config struct {
	StateDir   string
	Socket     string
	BufferDir  string
	BufferSize units.Size
	AutoBuffer bool
	// BufferAnywhere lifts the ban on flash, RAM and the system's own disk.
	BufferAnywhere bool
	// USBList is the file in which OpenWrt's service lists the USB partitions.
	USBList   string
	Offer     units.Size
	AutoOffer bool

	LANInterface string
	LANListen    string
	PhoneListen  string
	WebListen    string
	Web          bool
	WebHosts     page.Hosts
	DownloadURL  string
	Webhook      webhook.Settings
	MDNS         bool
	PlainIntake  bool
	Uplink       uplink.Settings

	Join          string
	Name          string
	Location      model.Location
	Tier          model.Tier
	Redundancy    model.Code
	KeepDeleted   units.Duration
	CheckInterval units.Duration
	QuietAfter    units.Duration

	Coordinator bool
	Heartbeat   units.Duration
	GoneAfter   units.Duration

	Log logging.Settings

	chosen policy.Chosen
}

// DefaultConfig returns what holds when the owner says nothing.
func DefaultConfig() Config {
	return Config{
		StateDir: "/etc/porch", AutoBuffer: true, AutoOffer: true,
		LANListen: ":7450", PhoneListen: ":7453", WebListen: ":7452", MDNS: true, PlainIntake: true, Uplink: uplink.DefaultSettings(),
		KeepDeleted: units.Duration(14 * units.Day), CheckInterval: units.Duration(units.Day), QuietAfter: units.Duration(7 * units.Day),
		Coordinator: true, Heartbeat: units.Duration(circle.DefaultHeartbeat), GoneAfter: units.Duration(circle.DefaultGoneAfter),
		Web: true, Webhook: webhook.DefaultSettings(),
		Log: logging.Default(),
	}
}

// Options lists all the options that fill c.
func (c *Config) Options() []settings.Option {
	return c.chosen.Track(slices.Concat([]settings.Option{
		settings.String("state_dir", "folder for the gateway's keys and its circle's records; small, and seldom written", &c.StateDir),
		settings.String("socket", "path of the control socket, if not porchd.sock in state_dir", &c.Socket),
		settings.String("buffer_dir", "folder on the data disk, for archives and blocks", &c.BufferDir),
		settings.Var("buffer_size", "most that data on its way in or out may take in buffer_dir; auto follows the traffic and the free space", settings.OrAuto(&c.BufferSize, &c.AutoBuffer)),
		settings.Bool("buffer_anywhere", "allow buffer_dir in flash, in RAM or on a bare mount point", &c.BufferAnywhere),
		settings.String("usb_list", "file in which OpenWrt's service lists the USB disks", &c.USBList),
		settings.Var("offer", "most to hold for other homes; auto is what the devices offer or, without one, half the disk", settings.OrAuto(&c.Offer, &c.AutoOffer)),
		settings.Words("lan_interface", "interfaces on which devices reach the gateway: the LAN's, such as br-lan, and then any VPN's", &c.LANInterface),
		settings.Listen("lan_listen", "TCP address for devices; without a host, that of lan_interface or else loopback", &c.LANListen, lanPort),
		settings.Listen("phone_listen", "TCP address for phones, closed until one is added; without a host, as lan_listen", &c.PhoneListen, phonePort),
		settings.Listen("web_listen", "TCP address of the status page, bound as lan_listen is", &c.WebListen, webPort),
		settings.Bool("web", "serve the status page, its API and the metrics", &c.Web),
		settings.Var("web_host", "a public name under which the status page is opened; may be repeated", &c.WebHosts),
		settings.Parsed("download_url", "web folder with the computers' installers, for the status page to offer", "URL", &c.DownloadURL, parseFolderURL),
		settings.Bool("mdns", "announce the gateway on the LAN", &c.MDNS),
		settings.Bool("plain_intake", "take encrypted packs from the LAN outside TLS, which is faster", &c.PlainIntake),
	}, c.Uplink.Options(), []settings.Option{
		settings.Parsed("join", "ticket of a circle to join at the start, trying until it answers", "ticket", &c.Join, parseTicket),
		settings.Parsed("name", "what the circle's other homes call this one", "text", &c.Name, parseName),
		settings.Parsed("location", "where the home is, from wide to narrow, such as fr/rennes; keeps blocks apart", "label", &c.Location, model.ParseLocation),
		settings.Parsed("tier", "how dependable a holder this is: primary, backup, or auto to measure it", "tier", &c.Tier, model.ParseTier),
		settings.Parsed("redundancy", "how many of how many blocks rebuild an archive, such as 3/5, or auto", "code", &c.Redundancy, model.ParseCode),
		settings.Var("keep_deleted", "how long a deletion waits in the trash, here and for the homes held here", &c.KeepDeleted),
		settings.Var("check_interval", "time between audits, rescues and rounds of the scrub", &c.CheckInterval),
		settings.Var("quiet_after", "time without a backup after which a device is warned of, or 0 for never", &c.QuietAfter),
		settings.Bool("coordinator", "let `porchd invite` start a circle, which this gateway then coordinates", &c.Coordinator),
		settings.Var("heartbeat", "time between heartbeats, in a circle that this gateway coordinates", &c.Heartbeat),
		settings.Var("gone_after", "absence after which a holder counts as lost, in a circle that this gateway coordinates", &c.GoneAfter),
	}, c.Webhook.Options(), c.Log.Options()))
}

func parseTicket(text string) (string, error) {
	if strings.TrimSpace(text) == "" {
		return "", nil
	}
	_, err := circle.ParseTicket(text)
	return text, err
}

// parseFolderURL returns the address without its last slash.
func parseFolderURL(text string) (string, error) {
	text = strings.TrimSpace(text)
	if text == "" {
		return "", nil
	}
	u, err := url.Parse(text)
	isWeb := err == nil && u.Host != "" && slices.Contains([]string{"http", "https"}, u.Scheme)
	if !isWeb || strings.ContainsAny(text, "?#") {
		return "", errors.New("expected the address of a folder, such as https://example.org/porch")
	}
	return strings.TrimRight(u.String(), "/"), nil
}

func parseName(text string) (string, error) {
	text = strings.TrimSpace(text)
	if len(text) > 64 || strings.ContainsFunc(text, unicode.IsControl) || text != strings.ToValidUTF8(text, "") {
		return "", errors.New("expected at most 64 bytes of plain text")
	}
	return text, nil
}

// Check says what is wrong with the settings as a whole.
func (c *Config) Check() error {
	switch {
	case c.StateDir == "":
		return settings.Usagef("state_dir is empty; name a folder for the gateway's keys")
	case c.BufferDir == "" && !disk.OnRouter(): // a router instead waits for a disk to be plugged in
		return settings.Usagef("buffer_dir is not set; name a folder on the disk that is to hold the backups")
	case !c.AutoBuffer && c.BufferSize < buffer.MinSize:
		return settings.Usagef("buffer_size is %s; it must be at least %s", c.BufferSize, units.Size(buffer.MinSize))
	case time.Duration(c.CheckInterval) < 100*time.Millisecond:
		return settings.Usagef("check_interval is %s; it must be at least 100ms", c.CheckInterval)
	}
	return circle.CheckTiming(time.Duration(c.Heartbeat), time.Duration(c.GoneAfter))
}

// SocketPath returns where the control socket is.
func (c *Config) SocketPath() string {
	if c.Socket != "" {
		return c.Socket
	}
	return filepath.Join(c.StateDir, "porchd.sock")
}
