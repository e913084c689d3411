package daemon

import (
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/coordinator/depot"
	"github.com/porch-backup/porch/coordinator/etcd"
	"github.com/porch-backup/porch/internal/logging"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

const (
	defaultPort = 7451
	httpPort    = 7453
)

// Config is every setting of a standalone coordinator.
type Config struct {
	StateDir      string
	Listen        string
	Public        string
	Heartbeat     units.Duration
	GoneAfter     units.Duration
	Target        units.Share
	MembersInvite bool
	SmallCircle   int

	HTTPListen, HTTPCert, HTTPKey string
	HTTPHosts                     page.Hosts

	Etcd  etcd.Settings
	Depot depot.Settings
	Log   logging.Settings
}

// DefaultConfig returns what holds when the operator says nothing.
func DefaultConfig() Config {
	return Config{
		StateDir: "/var/lib/porch-coordinator", Listen: fmt.Sprint(":", defaultPort),
		Heartbeat: units.Duration(circle.DefaultHeartbeat), GoneAfter: units.Duration(circle.DefaultGoneAfter),
		Target: model.DefaultTarget, MembersInvite: true, SmallCircle: coordinator.SmallCircle,
		Etcd: etcd.DefaultSettings(), Depot: depot.DefaultSettings(), Log: logging.Default(),
	}
}

// Options lists all the options that fill c.
func (c *Config) Options() []settings.Option {
	return slices.Concat([]settings.Option{
		settings.String("state_dir", "folder for the circle's key and records", &c.StateDir),
		settings.Listen("listen", "UDP address on which to listen for gateways", &c.Listen, defaultPort),
		settings.String("public_address", "name or address at which gateways reach this coordinator", &c.Public),
		settings.Var("heartbeat", "time between a gateway's heartbeats", &c.Heartbeat),
		settings.Var("gone_after", "absence after which a holder always counts as lost", &c.GoneAfter),
		settings.Var("target", "share of the time in which automatic codes aim to be readable", &c.Target),
		settings.Bool("members_invite", "let any home make tickets", &c.MembersInvite),
		settings.Int("small_circle", "size up to which every home is told of every other, and not just of those in its groups", &c.SmallCircle, 1, 256),
		settings.Listen("http_listen", "TCP address of the console, admin API, metrics and health routes; off unless set", &c.HTTPListen, httpPort),
		settings.String("http_cert", "PEM file of a certificate, to serve those by HTTPS", &c.HTTPCert),
		settings.String("http_key", "PEM file of that certificate's key", &c.HTTPKey),
		settings.Var("http_host", "public names under which the console and the API may be opened", &c.HTTPHosts),
	}, c.Etcd.Options(), c.Depot.Options(), c.Log.Options())
}

func (c *Config) check() error {
	switch {
	case (c.HTTPCert == "") != (c.HTTPKey == ""):
		return settings.Usagef("http_cert and http_key go together; set both")
	case c.Depot.Place == "" && c.Depot.Keeps != depot.DefaultSettings().Keeps:
		return settings.Usagef("depot_policy is %s, but there is no depot; name a folder or a bucket with depot", c.Depot.Keeps)
	case c.Depot.Availability >= 1:
		return settings.Usagef("depot_availability must be below 100%%")
	}
	return circle.CheckTiming(time.Duration(c.Heartbeat), time.Duration(c.GoneAfter))
}

func (c *Config) path(name string) string { return filepath.Join(c.StateDir, name) }

// SocketPath returns where the control socket is.
func (c *Config) SocketPath() string { return c.path("coordinator.sock") }

// TokenPath returns where the admin token is.
func (c *Config) TokenPath() string { return c.path("admin.token") }
