package main

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/model/forecast"
)

// codeResult is a code and what it achieves.
type codeResult struct {
	K            int     `json:"k"`
	N            int     `json:"n"`
	Availability float64 `json:"availability"`
	MeetsTarget  bool    `json:"meets_target"`
	Overhead     float64 `json:"overhead"`
}

func describe(code model.Code, peers, target float64) codeResult {
	a := model.Availability(code.K, code.N, peers)
	return codeResult{code.K, code.N, a, a > target, code.Cost()}
}

func (r codeResult) rows() []row {
	return []row{
		{"Code", fmt.Sprintf("any %d of %d blocks", r.K, r.N)},
		{"Stored and sent", timesData(r.Overhead)},
		{"Readable at once", percent(r.Availability) + " of the time"},
	}
}

func (r codeResult) notes(target float64) []string {
	if r.MeetsTarget {
		return nil
	}
	return []string{fmt.Sprintf("This misses the target of %s, so a restore is more likely to wait for computers to wake.", percent(target))}
}

func friends(c *call) error {
	homes := c.whole("homes", required, "the homes in the circle, yours among them", 1, mostHomes)
	line := c.line()
	code := declare(c, "redundancy", "K/N", "auto", "the code: any K of N blocks rebuild an archive", model.ParseCode)
	peers, target := c.goal()
	risk := c.risk()
	if err := c.parseCalculator(); err != nil {
		return err
	}
	if *homes == 1 {
		return errAlone
	}
	if code.IsAuto() {
		*code = model.AutoCode(*homes-1, *peers, *target).Code
	}
	if err := checkFits(*code, *homes); err != nil {
		return err
	}
	result := struct {
		codeResult
		forecast.Times
		forecast.Safety
		Offer float64 `json:"offer_bytes"`
	}{describe(*code, *peers, *target), line().Times(*code), risk().Safety(*code), risk().Cost(*code, line().Data, 0).Stored}
	rows := slices.Concat(result.rows(), []row{{"Each home should offer", size(result.Offer)}}, timeRows(result.Times), safetyRows(result.Safety))
	return answer(c, result, rows, append(result.notes(*target), timeNote(line()), riskNote(risk()))...)
}

var errAlone = settings.Usagef("--homes: 1 home has nobody to store with, so nothing is offsite; count yours and at least one more")

func checkFits(code model.Code, homes int) error {
	if code.N >= homes {
		return settings.Usagef("--redundancy %v needs %d homes besides the owner's, and --homes %d leaves %d", code, code.N, homes, homes-1)
	}
	return nil
}

func circles(c *call) error {
	most := c.whole("friends", "20", "the largest number of other homes to show", 1, 1000)
	peers, target := c.goal()
	risk := c.risk()
	if err := c.parseCalculator(); err != nil {
		return err
	}
	type circle struct {
		Friends int `json:"friends"`
		codeResult
		forecast.Safety
	}
	var result struct {
		Circles []circle `json:"circles"`
	}
	rows := []row{{"Friends", "Code", "Stored", "Can be lost", "Readable", "Lost in a year", "If nobody is replaced"}}
	for n := 1; n <= *most; n++ {
		code := model.AutoCode(n, *peers, *target).Code
		r := circle{n, describe(code, *peers, *target), risk().Safety(code)}
		result.Circles = append(result.Circles, r)
		rows = append(rows, row{strconv.Itoa(n), code.String(), fmt.Sprintf("%.2f×", r.Overhead), strconv.Itoa(r.Spare),
			percent(r.Availability), chance(r.Repaired), chance(r.Unrepaired)})
	}
	return answer(c, result, rows, riskNote(risk()))
}
