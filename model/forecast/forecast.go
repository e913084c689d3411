// Package forecast answers a planner's questions from the formulas of package
// model: how long, how safe, and at what cost. Its results are porch-plan's JSON.
package forecast

import (
	"math"
	"time"

	"github.com/porch-backup/porch/model"
)

// Line is a home's data and connection, and its holders' computers.
type Line struct {
	// Data and Buffer are in bytes; Uplink and Downlink in bytes per second.
	Data, Buffer, Uplink, Downlink float64
	Computers                      model.Device
	// Confidence is the probability with which the waits for computers hold.
	Confidence float64
}

// Times are for a first backup, on an uplink that carries nothing else, between
// gateways that are always on.
type Times struct {
	Offsite   float64 `json:"offsite_hours"`
	Safe      float64 `json:"safe_hours"`
	Offloaded float64 `json:"offloaded_hours"`
	Restore   float64 `json:"restore_hours"`
	// The parts of the last two that are spent waiting for computers to wake.
	OffloadWait float64 `json:"offload_wait_hours"`
	RestoreWait float64 `json:"restore_wait_hours"`
}

// Times forecasts each stage under the code.
func (l Line) Times(c model.Code) Times {
	const second = 1.0 / 3600
	// Only what the buffer holds at the end can go offsite ahead of its parity.
	ahead := min(l.Buffer, l.Data)
	t := Times{
		Offsite:     ((l.Data-ahead)*c.Cost() + ahead) / l.Uplink * second,
		Safe:        l.Data * c.Cost() / l.Uplink * second,
		OffloadWait: l.Computers.Wait(c.N, c.N, l.Confidence).Hours(),
		RestoreWait: l.Computers.Wait(c.K, c.N, l.Confidence).Hours(),
	}
	t.Offloaded = t.Safe + t.OffloadWait
	// A restore draws on k holders' uplinks, taken to be like the owner's.
	t.Restore = t.RestoreWait + l.Data/min(l.Downlink, float64(c.K)*l.Uplink)*second
	return t
}

// Risk is how holders fail, each on its own.
type Risk struct {
	// Yearly is the share of holders that lose their blocks in a year.
	Yearly float64
	// Repair is the mean time from such a loss until the blocks are rebuilt.
	Repair time.Duration
}

// Safety is about the offsite copy. Data is lost only if its home's copy is lost too.
type Safety struct {
	Spare      int     `json:"homes_can_be_lost"`
	Repaired   float64 `json:"yearly_loss"`
	Unrepaired float64 `json:"yearly_loss_without_repair"`
	Years      float64 `json:"mean_years_to_loss"`
}

// Longest stands for a lifetime too long for a float, which JSON cannot carry.
const Longest = 1e300

// Safety forecasts independent failures under the code.
func (r Risk) Safety(c model.Code) Safety {
	return Safety{c.Spare(), model.YearlyLoss(c, r.Yearly, r.Repair), model.LossChance(c, r.Yearly),
		min(model.YearsToLoss(c, r.Yearly, r.Repair), Longest)}
}

// Disaster is the chance of loss when many homes fail at once.
type Disaster struct {
	Failing int `json:"homes_failing"`
	// One is a given owner's chance. The others are the chance that any owner loses
	// data, with Porch's copysets and with a random group for each owner.
	One       float64 `json:"loss_for_one_home"`
	Any       float64 `json:"loss_for_any_home"`
	AnyRandom float64 `json:"loss_for_any_home_if_random"`
}

// AtOnce forecasts the failure of a share of a circle's homes, rounded up.
func AtOnce(c model.Code, homes int, share float64) Disaster {
	failing := int(math.Ceil(share*float64(homes) - 1e-9))
	one := model.LossAtOnce(c, homes, failing)
	return Disaster{failing, one, model.AnyOf(one, float64(model.GroupCount(homes, c.N))), model.AnyOf(one, float64(homes))}
}

// Cost is what one home's data takes, in bytes.
type Cost struct {
	// Stored is also the first upload, and the offer that keeps a circle of equals in balance.
	Stored        float64 `json:"stored_bytes"`
	PerHolder     float64 `json:"per_holder_bytes"`
	MonthlyUpload float64 `json:"monthly_upload_bytes"`
	// YearlyRepair passes between holders, and not over the owner's line.
	YearlyRepair float64 `json:"yearly_repair_bytes"`
}

// Cost forecasts storage and traffic for so much data, and so much more each month.
func (r Risk) Cost(c model.Code, data, monthly float64) Cost {
	cost := Cost{Stored: math.Round(data * c.Cost()), PerHolder: math.Round(data / float64(c.K)), MonthlyUpload: math.Round(monthly * c.Cost())}
	if c.Spare() > 0 {
		// Each lost slot is rebuilt from k others, which together are as large as the data.
		cost.YearlyRepair = math.Round(float64(c.N) * -math.Log1p(-r.Yearly) * data)
	}
	return cost
}
