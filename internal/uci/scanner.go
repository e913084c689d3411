package uci

import (
	"fmt"
	"strings"
)

const blanks = " \t\r\v\f"

// scanner cuts a file into words by uci's rules for quotes and escapes.
type scanner struct {
	rest string
	line int
	err  error // the first one
}

func (s *scanner) fail(format string, args ...any) {
	if s.err == nil {
		s.err = &Error{s.line, fmt.Sprintf(format, args...)}
	}
}

// keyword returns the first word of the next statement, or "" at the end of
// the file. Quotes mean nothing in it.
func (s *scanner) keyword() string {
	for {
		s.rest = strings.TrimLeft(s.rest, blanks)
		switch s.peek() {
		case '\n':
			s.next()
		case '#':
			s.dropLine()
		default:
			n := strings.IndexAny(s.rest, blanks+"\n")
			if n < 0 {
				n = len(s.rest)
			}
			word := s.rest[:n]
			s.rest = s.rest[n:]
			return word
		}
	}
}

// word returns the statement's next argument, or "" if it has no more.
func (s *scanner) word() string {
	s.rest = strings.TrimLeft(s.rest, blanks)
	if s.peek() == ';' {
		s.next()
		return ""
	}
	var word []byte
	for start := len(s.rest); ; {
		switch c := s.peek(); {
		case c == 0, c == '\n', strings.IndexByte(blanks, c) >= 0:
			return string(word)
		case c == '#':
			s.dropLine()
		case c == ';' && len(word) == start-len(s.rest):
			// uci loses the rest of the line after a word with no quote or
			// escape in it. The init script sees what uci sees, so we do too.
			s.dropLine()
		case c == ';':
			return string(word)
		case c == '\'', c == '"':
			word = s.quoted(word)
		default:
			word = s.char(word)
		}
	}
}

func (s *scanner) quoted(word []byte) []byte {
	opened := s.line
	quote := s.next()
	for s.peek() != quote {
		switch {
		case s.rest == "":
			s.line = opened
			s.fail("the quote %c is never closed", quote)
			return word
		case quote == '"':
			word = s.char(word)
		default:
			word = append(word, s.next())
		}
	}
	s.next()
	return word
}

// char appends one character, which a backslash may protect. A backslash and a
// line end vanish together.
func (s *scanner) char(word []byte) []byte {
	c := s.next()
	if c != '\\' {
		return append(word, c)
	}
	if strings.HasPrefix(s.rest, "\r\n") {
		s.next()
	}
	c = s.next()
	if c == '\n' || c == 0 {
		return word
	}
	return append(word, c)
}

// peek returns 0 at the end; Parse has made sure that the text holds none.
func (s *scanner) peek() byte {
	if s.rest == "" {
		return 0
	}
	return s.rest[0]
}

func (s *scanner) next() byte {
	c := s.peek()
	if c != 0 {
		s.rest = s.rest[1:]
	}
	if c == '\n' {
		s.line++
	}
	return c
}

func (s *scanner) dropLine() {
	if n := strings.IndexByte(s.rest, '\n'); n >= 0 {
		s.rest = s.rest[n:]
	} else {
		s.rest = ""
	}
}
