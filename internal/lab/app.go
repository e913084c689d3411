package lab

import "strings"

// App starts `porch app`, and returns the link to the page. The command ends at
// once if a service serves that.
func (d *Device) App() string {
	d.t.Helper()
	p := d.Start("app", "--no-browser")
	p.Stderr.showOnFailure(d.t, "porch app")
	Eventually(d.t, func() error {
		if p.Ended() {
			p.Wait().OK()
		}
		return Unless(strings.HasSuffix(p.Stdout.String(), "\n"), "porch app has printed no link: %s", p.Stderr)
	})
	return strings.TrimSpace(p.Stdout.String())
}
