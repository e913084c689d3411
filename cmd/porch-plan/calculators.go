package main

import (
	"fmt"
	"math"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/model/forecast"
)

func times(c *call) error {
	code := c.code()
	line := c.line()
	if err := c.parseCalculator(); err != nil {
		return err
	}
	t := line().Times(*code)
	rows := append(timeRows(t), row{"Wait for all n computers", hours(t.OffloadWait)}, row{"Wait for k of them", hours(t.RestoreWait)})
	return answer(c, t, rows, timeNote(line()))
}

func loss(c *call) error {
	code := c.code()
	risk := c.risk()
	homes := c.whole("homes", "1000", "the homes in the circle", 2, mostHomes)
	share := c.share("fail-at-once", "1%", "the share of them that one event destroys", "")
	if err := c.parseCalculator(); err != nil {
		return err
	}
	if err := checkFits(*code, *homes); err != nil {
		return err
	}
	result := struct {
		forecast.Safety
		forecast.Disaster
	}{risk().Safety(*code), forecast.AtOnce(*code, *homes, *share)}
	rows := append(safetyRows(result.Safety),
		row{fmt.Sprintf("If %d of %d homes fail at once:", result.Failing, *homes), ""},
		row{"  a given home's copy is lost", chance(result.One)},
		row{"  some home's copy is lost", chance(result.Any)},
		row{"  the same with random groups", chance(result.AnyRandom)})
	return answer(c, result, rows, riskNote(risk()))
}

func lifetime(c *call) error {
	code := c.code()
	risk := c.risk()
	ratio := c.number("repair-ratio", optional, "how many times faster a block is rebuilt than lost, in place of --repair-time")
	if err := c.parseCalculator(); err != nil {
		return err
	}
	if c.given["repair-ratio"] && c.given["repair-time"] {
		return settings.Usagef("--repair-ratio and --repair-time say the same thing; give one")
	}
	lossRate := -math.Log1p(-risk().Yearly)
	mean := model.YearsToLoss(*code, risk().Yearly, risk().Repair)
	if c.given["repair-ratio"] {
		mean = model.Lifetime(*code, lossRate, *ratio)
	}
	result := struct {
		Years   float64 `json:"years"`
		Holders float64 `json:"holder_lifetimes"`
	}{min(mean, forecast.Longest), min(mean*lossRate, forecast.Longest)}
	return answer(c, result, []row{{"Mean time to loss", years(result.Years)}, {"In lifetimes of one holder", rounded(result.Holders, 4)}})
}

func cost(c *call) error {
	code := c.code()
	data := c.size("data", required, "what one home backs up")
	monthly := c.size("monthly-change", optional, "the new and changed data in a month")
	yearly := c.yearlyLoss()
	if err := c.parseCalculator(); err != nil {
		return err
	}
	result := forecast.Risk{Yearly: *yearly}.Cost(*code, *data, *monthly)
	rows := []row{{"Stored, and first upload", size(result.Stored)}, {"On each holder", size(result.PerHolder)}}
	if c.given["monthly-change"] {
		rows = append(rows, row{"Upload each month", size(result.MonthlyUpload)})
	}
	return answer(c, result, append(rows, row{"Repair traffic each year", size(result.YearlyRepair)}),
		"Repair passes between holders. In a circle of equals, each home sends and receives this much of it.")
}
