// Package metrics words a gateway's status for Prometheus. The names are an
// interface: add to them, and never change one.
package metrics

import (
	"fmt"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/prom"
)

// Of returns one scrape. It leaves out what a missing disk makes unknown, where
// a zero would read as lost backups.
func Of(s status.Status) *prom.Text {
	t := &prom.Text{}
	t.Gauge("porch_build_info", "Always 1, with the version as a label.", "version").Int(1, s.Version)
	level := t.Gauge("porch_level", "1 for the level of the one sentence.", "level")
	for _, l := range status.Levels {
		level.Bool(s.Level == l, string(l))
	}
	concern := t.Gauge("porch_concern", "1 while there is a concern of the kind.", "kind")
	for _, kind := range status.Kinds {
		_, stands := s.Concern(kind)
		concern.Bool(stands, string(kind))
	}
	t.Gauge("porch_disk_ready", "1 while the buffer disk is in use.").Bool(s.Buffer.Ready)
	circle(t, s.Circle)
	line(t, s)
	if s.Buffer.Ready {
		vaults(t, s)
		space(t, s.Buffer, s.Held)
	}
	return t
}

func circle(t *prom.Text, c status.Circle) {
	t.Gauge("porch_circle_homes", "Other homes in the circle.").Int(int64(c.Homes))
	t.Gauge("porch_circle_homes_online", "Other homes that are online.").Int(int64(c.HomesOnline))
	t.Gauge("porch_circle_coordinated", "1 while a coordinator answers.").Bool(c.Coordinated)
	online := t.Gauge("porch_holder_online", "1 while a home that holds for this one is online.", "home", "name")
	for _, h := range c.Members {
		if h.Holder {
			online.Bool(h.Online, fmt.Sprint(h.ID), h.Name)
		}
	}
}

func line(t *prom.Text, s status.Status) {
	t.Counter("porch_wan_sent_bytes_total", "Bytes sent to other homes.").Int(s.WAN.SentBytes)
	t.Counter("porch_wan_received_bytes_total", "Bytes received from other homes.").Int(s.WAN.ReceivedBytes)
	t.Gauge("porch_wan_month_bytes", "Bytes that count against monthly_cap.").Int(int64(s.WAN.MonthBytes))
	t.Gauge("porch_wan_paused", "1 while transfers are paused.").Bool(s.WAN.Paused)
}

func vaults(t *prom.Text, s status.Status) {
	t.Gauge("porch_homes_can_be_lost", "Holders that the worst archive can lose.").Int(int64(s.Protection.HomesCanBeLost))
	t.Gauge("porch_confirmed_homes_can_be_lost", "The same, counting only holders that have lately confirmed their blocks.").Int(int64(s.Protection.ConfirmedSpare))
	t.Gauge("porch_unconfirmed_homes", "Holders that have not lately confirmed their blocks.").Int(int64(s.Protection.UnconfirmedHomes))
	offsite := t.Gauge("porch_vault_offsite_bytes", "Offsite archives, by what their holders have lately said.", "vault", "state")
	for _, v := range s.Vaults {
		offsite.Int(v.ReadableBytes, string(v.Name), "readable")
		offsite.Int(v.DelayedBytes, string(v.Name), "delayed")
		offsite.Int(v.UnknownBytes, string(v.Name), "unknown")
	}
	bytes := t.Gauge("porch_vault_bytes", "Live archives at each stage.", "vault", "stage")
	for _, v := range s.Vaults {
		for stage := archive.Unreachable; stage <= archive.Offloaded; stage++ {
			bytes.Int(v.Stages.AtLeast(stage)-v.Stages.AtLeast(stage+1), string(v.Name), stage.String())
		}
	}
	each := func(name, help string, of func(status.Vault) int64) {
		family := t.Gauge(name, help, "vault")
		for _, v := range s.Vaults {
			family.Int(of(v), string(v.Name))
		}
	}
	each("porch_vault_last_backup_timestamp_seconds", "When the newest snapshot arrived, or 0.", func(v status.Vault) int64 { return v.LastSnapshot })
	each("porch_vault_last_restore_timestamp_seconds", "When a restore from the other homes was last proved, or 0.", func(v status.Vault) int64 { return v.LastRestore })
	each("porch_vault_trash_bytes", "Deleted archives that can be brought back.", func(v status.Vault) int64 { return v.TrashBytes })
	each("porch_vault_restore_bytes", "What a restore still waits for.", func(v status.Vault) int64 { return v.WantedBytes })
}

func space(t *prom.Text, b status.Buffer, h status.Held) {
	t.Gauge("porch_buffer_size_bytes", "The buffer's bound.").Int(b.Size)
	used := t.Gauge("porch_buffer_used_bytes", "The buffer's content, by use.", "use")
	used.Int(b.Outgoing, "outgoing")
	used.Int(b.Metadata, "metadata")
	used.Int(b.Incoming, "incoming")
	used.Int(b.Serving, "serving")
	used.Int(b.Gathering, "gathering")
	used.Int(b.Cached, "cached")
	cached := t.Gauge("porch_cache_bytes", "The cache, by how much it is read.", "class")
	cached.Int(b.Hot, "hot")
	cached.Int(b.Warm, "warm")
	cached.Int(b.Cold, "cold")
	t.Gauge("porch_offer_bytes", "The most that is held for other homes.").Int(h.OfferBytes)
	held := t.Gauge("porch_held_bytes", "What is held for other homes, by where it is.", "on")
	held.Int(h.OnGatewayBytes, "gateway")
	held.Int(h.OnDevicesBytes, "devices")
	t.Gauge("porch_missing_blocks", "Blocks that this gateway has yet to rebuild.").Int(int64(h.MissingBlocks))
	t.Counter("porch_repaired_blocks_total", "Blocks that this gateway has rebuilt.").Int(h.RepairedBlocks)
}
