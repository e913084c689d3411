// Package uci reads OpenWrt's configuration files as the uci command does, and
// remembers the line of each value so that mistakes can be pointed at.
package uci

import (
	"fmt"
	"slices"
	"strings"
)

// Section is everything under one "config TYPE [NAME]".
type Section struct {
	Type    string
	Name    string // empty if anonymous
	Line    int
	Options []Option
}

// Option is one value, or a list of them.
type Option struct {
	Name   string
	Values []Value // never empty
}

// Value is a string and the line that set it.
type Value struct {
	Text string
	Line int
}

// Error is a syntax error. As with uci, one is enough to reject the file.
type Error struct {
	Line    int
	Problem string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Problem) }

// Parse returns the sections of a file, in order. Unlike uci it accepts a
// byte-order mark, and a semicolon at the end of a line.
func Parse(text string) ([]*Section, error) {
	switch {
	case strings.Contains(text, "\x00"):
		return nil, &Error{1, "this is not UTF-8 text; save it as UTF-8, not UTF-16"}
	case strings.Contains(text, "\r") && !strings.Contains(text, "\n"):
		return nil, &Error{1, "lines end in a bare carriage return; save the file with Unix line ends"}
	}
	p := parser{scanner: scanner{rest: strings.TrimPrefix(text, "\ufeff"), line: 1}}
	for p.err == nil {
		keyword := p.keyword()
		switch keyword {
		case "":
			return p.sections, nil
		case "package", "p":
			p.name("a package name")
			p.end()
		case "config", "c":
			p.section()
		case "option", "o", "list", "l":
			p.option(keyword[0] == 'l')
		default:
			p.fail("unknown keyword %q; expected config, option or list", keyword)
		}
	}
	return nil, p.err
}

type parser struct {
	scanner
	sections []*Section
	current  *Section
}

func (p *parser) section() {
	next := &Section{Line: p.line}
	next.Type = p.name("a section type")
	if strings.ContainsFunc(next.Type, func(r rune) bool { return r <= ' ' || r > '~' }) {
		p.fail("the section type %q may only hold printable ASCII, without spaces", next.Type)
	}
	next.Name = p.word()
	p.checkName(next.Name)
	p.end()

	i := slices.IndexFunc(p.sections, func(s *Section) bool { return s.Name == next.Name })
	if next.Name == "" || i < 0 {
		p.sections = append(p.sections, next)
		p.current = next
		return
	}
	p.current = p.sections[i]
	if p.current.Type != next.Type {
		p.fail("section %q already has the type %q, on line %d", next.Name, p.current.Type, p.current.Line)
	}
}

func (p *parser) option(list bool) {
	if p.current == nil {
		p.fail("an option must come after a config line")
		return
	}
	line := p.line
	name := p.name("an option name")
	p.checkName(name)
	value := Value{p.word(), line}
	p.end()

	options := p.current.Options
	i := slices.IndexFunc(options, func(o Option) bool { return o.Name == name })
	switch {
	case !list && value.Text == "":
		// This sets nothing, and does not clear an earlier value either.
	case i < 0:
		p.current.Options = append(options, Option{name, []Value{value}})
	case list:
		options[i].Values = append(options[i].Values, value)
	default:
		options[i].Values = []Value{value}
	}
}

// name reads a word that may not be left out.
func (p *parser) name(what string) string {
	word := p.word()
	if word == "" {
		p.fail("expected %s", what)
	}
	return word
}

func (p *parser) checkName(name string) {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
	if strings.Trim(name, allowed) != "" {
		p.fail("the name %q may only hold letters, digits and _", name)
	}
}

func (p *parser) end() {
	if extra := p.word(); extra != "" {
		p.fail("unexpected %q; put quotes around a value that has spaces", extra)
	}
}
