package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/model/forecast"
)

// call is one run of a command. Its methods declare options, each with the
// default as a user would type it. Their values are set by parse.
type call struct {
	settings.Command
	args           []string
	stdout, stderr io.Writer
	json           bool
	// given has the options that the user set.
	given    map[string]bool
	required []string
}

// Defaults that are not values.
const (
	required = "required"
	optional = ""
)

// option is a flag.Value that keeps what was typed, to show it in the help.
type option struct {
	kind, text string
	set        func(string) error
}

func (o *option) String() string        { return o.text }
func (o *option) Type() string          { return o.kind }
func (o *option) Set(text string) error { return o.set(text) }

func declare[T any](c *call, name, kind, preset, help string, parse func(string) (T, error)) *T {
	value := new(T)
	o := &option{kind: kind}
	switch preset {
	case required:
		c.required = append(c.required, name)
		help += " (required)"
	case optional:
	default:
		var err error
		if *value, err = parse(preset); err != nil {
			panic(err)
		}
		o.text = preset
	}
	if c.given == nil {
		c.given = map[string]bool{}
	}
	o.set = func(text string) (err error) {
		c.given[name] = true
		*value, err = parse(text)
		return err
	}
	c.Options = append(c.Options, settings.Var(strings.ReplaceAll(name, "-", "_"), help, o))
	return value
}

func (c *call) parse() ([]string, error) {
	args, err := c.Parse(c.args, nil, c.stdout)
	if err != nil {
		return nil, err
	}
	for _, name := range c.required {
		if !c.given[name] {
			return nil, settings.Usagef("--%s is missing; see %s --help", name, c.Name)
		}
	}
	return args, nil
}

// parseCalculator also adds --json.
func (c *call) parseCalculator() error {
	c.Options = append(c.Options, settings.Bool("json", "print JSON instead of a table", &c.json))
	_, err := c.parse()
	return err
}

func positive[T ~int64](parse func(string) (T, error)) func(string) (float64, error) {
	return func(text string) (float64, error) {
		v, err := parse(text)
		if err == nil && v <= 0 {
			err = fmt.Errorf("%q must be more than zero", text)
		}
		return float64(v), err
	}
}

func (c *call) size(name, preset, help string) *float64 {
	return declare(c, name, "SIZE", preset, help, positive(units.ParseSize))
}

func (c *call) rate(name, preset, help string) *float64 {
	return declare(c, name, "RATE", preset, help, positive(units.ParseRate))
}

func (c *call) duration(name, preset, help string) *time.Duration {
	return declare(c, name, "TIME", preset, help, func(text string) (time.Duration, error) {
		d, err := units.ParseDuration(text)
		if err == nil && d <= 0 {
			err = fmt.Errorf("%q must be more than zero", text)
		}
		return time.Duration(d), err
	})
}

// share takes more than 0 and up to 100%. If there is a whyNotAll, it refuses 100% with that reason.
func (c *call) share(name, preset, help, whyNotAll string) *float64 {
	return declare(c, name, "SHARE", preset, help, func(text string) (float64, error) {
		s, err := units.ParseShare(text)
		switch {
		case err != nil:
		case s <= 0:
			err = fmt.Errorf("%q must be more than 0%%", text)
		case s >= 1 && whyNotAll != "":
			err = fmt.Errorf("%q %s; give less than 100%%", text, whyNotAll)
		}
		return float64(s), err
	})
}

func (c *call) whole(name, preset, help string, least, most int) *int {
	return declare(c, name, "N", preset, help, func(text string) (int, error) {
		n, err := strconv.Atoi(strings.TrimSpace(text))
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, least, most)
		}
		return n, nil
	})
}

func (c *call) number(name, preset, help string) *float64 {
	return declare(c, name, "NUMBER", preset, help, func(text string) (float64, error) {
		v, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		if err != nil || math.IsNaN(v) || v <= 0 || v > 1e9 {
			return 0, fmt.Errorf("%q is not a number above 0 and up to 1e9, such as 2.5", text)
		}
		return v, nil
	})
}

const mostHomes = 10_000_000

func (c *call) code() *model.Code {
	return declare(c, "redundancy", "K/N", required, "the code: any K of N blocks rebuild an archive", func(text string) (model.Code, error) {
		code, err := model.ParseCode(text)
		if err == nil && code.IsAuto() {
			err = errors.New("auto depends on the circle; porch-plan redundancy --homes N shows its choice")
		}
		return code, err
	})
}

// goal declares what an automatic code is chosen by.
func (c *call) goal() (peers, target *float64) {
	return c.share("peer-availability", units.Share(model.PriorAvailability).String(), "the share of time for which a holder's blocks can be read", ""),
		c.share("target", units.Share(model.DefaultTarget).String(), "the share of time for which an archive should be readable at once", "cannot be exceeded by any code")
}

func (c *call) computers() func() model.Device {
	online := c.duration("online", "17h", "the mean time for which a holder's computer stays on")
	offline := c.duration("offline", "7h", "the mean time for which it stays off")
	return func() model.Device { return model.Device{Online: *online, Offline: *offline} }
}

func (c *call) line() func() forecast.Line {
	data := c.size("data", required, "what one home backs up")
	uplink := c.rate("uplink", required, "the upload speed of each home")
	downlink := c.rate("downlink", "100mbit", "the download speed of a home that restores")
	buffer := c.size("buffer-size", "10GB", "the gateway's buffer")
	computers := c.computers()
	confidence := c.share("percentile", "90%", "how sure the waits for sleeping computers are", "is never reached, as a computer may sleep for any time")
	return func() forecast.Line {
		return forecast.Line{Data: *data, Buffer: *buffer, Uplink: *uplink, Downlink: *downlink, Computers: computers(), Confidence: *confidence}
	}
}

func (c *call) yearlyLoss() *float64 {
	return c.share("yearly-loss", units.Share(model.DefaultYearlyLoss).String(), "the share of holders that leave or lose their disk in a year", "leaves no holder alive")
}

func (c *call) risk() func() forecast.Risk {
	yearly := c.yearlyLoss()
	repair := c.duration("repair-time", units.Duration(model.DefaultGoneAfter).String(), "the mean time from a holder's loss until its blocks are rebuilt")
	return func() forecast.Risk { return forecast.Risk{Yearly: *yearly, Repair: *repair} }
}
