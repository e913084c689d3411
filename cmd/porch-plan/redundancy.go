package main

import (
	"fmt"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/model"
)

func redundancy(c *call) error {
	const mostK, mostN = 1000, 100_000
	k := c.whole("k", optional, "the blocks needed to rebuild an archive; without it, what redundancy auto chooses", 1, mostK)
	homes := c.whole("homes", optional, "the homes in the circle, if few", 1, mostHomes)
	peers, target := c.goal()
	if err := c.parseCalculator(); err != nil {
		return err
	}
	holders := mostN
	if c.given["homes"] {
		holders = min(*homes-1, mostN)
	}
	if holders == 0 {
		return errAlone
	}
	if !c.given["k"] {
		result := describe(model.AutoCode(holders, *peers, *target).Code, *peers, *target)
		return answer(c, result, result.rows(), result.notes(*target)...)
	}

	n, ok := model.SmallestN(*k, *peers, *target, holders)
	if !ok {
		return settings.Usagef("--target %s cannot be met with --k %d and --peer-availability %s, even by %d holders; lower the target or k",
			percent(*target), *k, percent(*peers), holders)
	}
	code := model.Code{K: *k, N: n}
	floor := code
	for !floor.MeetsFloor() {
		floor.N++
	}
	result := struct {
		codeResult
		WithFloor int `json:"n_with_floor"`
	}{describe(code, *peers, *target), floor.N}
	var notes []string
	if floor != code {
		notes = append(notes, fmt.Sprintf("To survive the loss of holders, redundancy auto would keep at least %d blocks for this k.", floor.N))
	}
	if floor.N > model.MaxN {
		notes = append(notes, fmt.Sprintf("Porch makes at most %d blocks, so it would take a smaller k.", model.MaxN))
	}
	return answer(c, result, result.rows(), notes...)
}
