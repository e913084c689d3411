// Package settings fills a program's options from a UCI file, the environment
// and flags, so that each option is declared once and can be set all three ways.
package settings

import (
	"flag"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"unicode"
)

// Option is one setting. Whatever Value holds before parsing is its default.
//
// A Value may have three more methods. Type() string names it in the help.
// IsBoolFlag() bool lets its flag stand alone. Reset() makes it a list: it is
// emptied, then Set once for each item of the one source that wins.
type Option struct {
	Name  string // as UCI spells it: buffer_size
	Help  string
	Value flag.Value
}

type resetter interface{ Reset() }

// Var is an option of any type, such as those of package units.
func Var(name, help string, v flag.Value) Option { return Option{name, help, v} }

// String is an option that takes any text.
func String(name, help string, p *string) Option {
	return Option{name, help, &scalar[string]{p, "text", func(s string) (string, error) { return s, nil }}}
}

// Parsed is an option of a type that has a parser of its own. kind names the
// type in the help.
func Parsed[T any](name, help, kind string, p *T, parse func(string) (T, error)) Option {
	return Option{name, help, &scalar[T]{p, kind, parse}}
}

// Bool is an option that takes every spelling of yes and no that UCI has.
func Bool(name, help string, p *bool) Option {
	return Option{name, help, &scalar[bool]{p, "bool", parseBool}}
}

// Int is an option that takes a whole number from least to most.
func Int(name, help string, p *int, least, most int) Option {
	return Option{name, help, &scalar[int]{p, "number", func(s string) (int, error) {
		n, err := strconv.Atoi(strings.TrimSpace(s))
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("got %q; expected a whole number from %d to %d", s, least, most)
		}
		return n, nil
	}}}
}

// Listen is an option that stores "host:port" for net.Listen. Without a port
// it takes defaultPort, and a port alone gives ":port".
func Listen(name, help string, p *string, defaultPort int) Option {
	return Option{name, help, &scalar[string]{p, "address", func(s string) (string, error) {
		return parseListen(strings.TrimSpace(s), defaultPort)
	}}}
}

// List is an option that takes words: as a UCI list, a repeated flag, or one
// value with commas or spaces between them.
func List(name, help string, p *[]string) Option { return Option{name, help, (*list)(p)} }

// Words is a List that is kept as one string, with spaces between the words.
func Words(name, help string, p *string) Option { return Option{name, help, (*words)(p)} }

// OrAuto lets v also be "auto", and records in *auto whether it is.
func OrAuto(v flag.Value, auto *bool) flag.Value { return orAuto{v, auto} }

type scalar[T any] struct {
	p     *T
	kind  string
	parse func(string) (T, error)
}

func (v *scalar[T]) String() string   { return fmt.Sprint(*v.p) }
func (v *scalar[T]) Type() string     { return v.kind }
func (v *scalar[T]) IsBoolFlag() bool { return v.kind == "bool" }

func (v *scalar[T]) Set(s string) error {
	parsed, err := v.parse(s)
	if err == nil {
		*v.p = parsed
	}
	return err
}

type list []string

func (l *list) String() string { return strings.Join(*l, ",") }
func (l *list) Type() string   { return "list" }
func (l *list) Reset()         { *l = nil }

func (l *list) Set(s string) error {
	*l = append(*l, strings.FieldsFunc(s, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })...)
	return nil
}

type words string

func (w *words) String() string { return string(*w) }
func (w *words) Type() string   { return "list" }
func (w *words) Reset()         { *w = "" }

func (w *words) Set(s string) error {
	all := list(strings.Fields(string(*w)))
	err := all.Set(s)
	*w = words(strings.Join(all, " "))
	return err
}

type orAuto struct {
	flag.Value
	auto *bool
}

func (v orAuto) Type() string { return "auto|" + typeOf(v.Value) }

func (v orAuto) String() string {
	if *v.auto {
		return "auto"
	}
	return v.Value.String()
}

func (v orAuto) Set(s string) error {
	*v.auto = strings.EqualFold(strings.TrimSpace(s), "auto")
	if *v.auto {
		return nil
	}
	if err := v.Value.Set(s); err != nil {
		return fmt.Errorf("%w, or auto", err)
	}
	return nil
}

func typeOf(v flag.Value) string {
	if typed, ok := v.(interface{ Type() string }); ok {
		return typed.Type()
	}
	return "value"
}

func isBool(v flag.Value) bool {
	b, ok := v.(interface{ IsBoolFlag() bool })
	return ok && b.IsBoolFlag()
}

func parseBool(s string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(s)) {
	case "1", "on", "true", "yes", "enabled":
		return true, nil
	case "0", "off", "false", "no", "disabled":
		return false, nil
	}
	return false, fmt.Errorf("got %q; expected 1 or 0 (or true or false, on or off, yes or no)", s)
}

func parseListen(s string, defaultPort int) (string, error) {
	if s == "" {
		return "", nil
	}
	host, port, err := net.SplitHostPort(s)
	switch {
	case strings.Trim(s, "0123456789") == "":
		host, port = "", s
	case err != nil:
		host, port = strings.Trim(s, "[]"), strconv.Itoa(defaultPort)
	}
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil || !validHost(host) {
		return "", fmt.Errorf("got %q; expected an address and a port up to 65535, like 192.168.1.1:%d", s, defaultPort)
	}
	return net.JoinHostPort(host, strconv.FormatUint(n, 10)), nil
}

// validHost accepts nothing, an IP address, or a name that is not a mistyped one.
func validHost(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil || host == "" {
		return true
	}
	return strings.Trim(host, "0123456789.") != "" &&
		strings.Trim(strings.ToLower(host), "abcdefghijklmnopqrstuvwxyz0123456789.-") == ""
}
