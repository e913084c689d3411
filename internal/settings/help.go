package settings

import (
	"fmt"
	"io"
	"strings"
)

func (c Command) writeHelp(w io.Writer) {
	var b strings.Builder
	fmt.Fprintf(&b, "Usage: %s [flags]\n\n", strings.Join(append([]string{c.Name}, c.Args...), " "))
	if c.Summary != "" {
		b.WriteString(wrap(c.Summary, "") + "\n")
	}
	b.WriteString("Flags:\n")
	options := c.flags()
	for _, o := range options {
		value := " " + strings.ReplaceAll(strings.ToUpper(typeOf(o.Value)), "AUTO|", "auto|")
		if isBool(o.Value) {
			value = "[=BOOL]"
		}
		help := o.Help
		if now := o.Value.String(); now != "" {
			help += " (default " + now + ")"
		}
		fmt.Fprintf(&b, "  %s%s\n%s", flagName(o.Name), value, wrap(help, "        "))
	}
	if c.EnvPrefix != "" {
		fmt.Fprintf(&b, "\nEach flag is also a variable, such as %s. Flags win, then\nvariables, then the file.\n",
			c.envName(options[0].Name))
	}
	_, _ = io.WriteString(w, b.String())
}

func wrap(text, indent string) string {
	const width = 79
	var out, line string
	for word := range strings.FieldsSeq(text) {
		if line != "" && len(indent)+len(line)+len(word) > width {
			out += indent + line[1:] + "\n"
			line = ""
		}
		line += " " + word
	}
	return out + indent + strings.TrimSpace(line) + "\n"
}

// suggest offers the option that name may be a mistyping of, if any.
func suggest(name string, options []Option, spell func(string) string) string {
	hint := ""
	nearest := min(2, len(name)/3) + 1
	for _, o := range options {
		if d := editDistance(name, o.Name); d < nearest {
			hint = " (did you mean " + spell(o.Name) + "?)"
			nearest = d
		}
	}
	return hint
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
