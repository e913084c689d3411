package settings

import "fmt"

// Parsed is an option of a type that has a parser of its own. kind names the
// type in the help.
func Parsed[T any](name, help, kind string, p *T, parse func(string) (T, error)) Option {
	return Var(name, help, parsed[T]{p, kind, parse})
}

type parsed[T any] struct {
	p     *T
	kind  string
	parse func(string) (T, error)
}

func (v parsed[T]) Set(text string) error {
	value, err := v.parse(text)
	if err == nil {
		*v.p = value
	}
	return err
}

func (v parsed[T]) String() string { return fmt.Sprint(*v.p) }
func (v parsed[T]) Type() string   { return v.kind }
