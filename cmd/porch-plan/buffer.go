package main

import (
	"fmt"

	"github.com/porch-backup/porch/model"
)

func buffer(c *call) error {
	computers := c.computers()
	perHour := c.number("blocks-per-hour", required, "the blocks that arrive from other homes in an hour")
	loss := c.share("loss", "1e-3", "the share of blocks that may be refused for want of room", "needs no buffer")
	n := c.whole("n", optional, "the blocks of one of the home's own archives, which must fit too", 1, model.MaxN)
	block := c.size("block-size", optional, "the size of a block, to answer in bytes as well")
	if err := c.parseCalculator(); err != nil {
		return err
	}
	blocks := computers().BufferBlocks(*perHour, *loss)
	whole := max(blocks, int64(*n))
	result := struct {
		Blocks int64   `json:"blocks"`
		Loss   float64 `json:"loss"`
		Whole  int64   `json:"total_blocks"`
		Bytes  float64 `json:"bytes,omitempty"`
	}{blocks, computers().Overflow(blocks, *perHour), whole, float64(whole) * *block}
	rows := []row{{"Incoming blocks", fmt.Sprint(blocks)}, {"Blocks refused", chance(result.Loss)}}
	if c.given["n"] {
		rows = append(rows, row{"Whole buffer, in blocks", fmt.Sprint(whole)})
	}
	if c.given["block-size"] {
		rows = append(rows, row{"Whole buffer", size(result.Bytes)})
	}
	return answer(c, result, rows)
}
