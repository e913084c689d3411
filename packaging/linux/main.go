// Linux makes Debian packages and container images for the program one folder up.
//
// It is a module of its own. nfpm and go-containerregistry bring some 200 packages,
// which thus neither choose the versions that Porch links nor slow its tests.
//
//	linux deb NFPM-CONFIG >FILE
//	linux image IMAGE-CONFIG LAYER TAG >FILE
package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/goreleaser/nfpm/v2"
	"github.com/goreleaser/nfpm/v2/deb"
)

func main() {
	out := bufio.NewWriter(os.Stdout)
	if err := errors.Join(run(os.Args[1:], out), out.Flush()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string, out io.Writer) error {
	switch {
	case len(args) == 2 && args[0] == "deb":
		return writeDeb(out, args[1])
	case len(args) == 4 && args[0] == "image":
		return writeImage(out, args[1], args[2], args[3])
	}
	return errors.New("expected deb NFPM-CONFIG, or image IMAGE-CONFIG LAYER TAG")
}

// writeDeb takes the paths in the configuration from the working folder.
func writeDeb(out io.Writer, configFile string) error {
	config, err := nfpm.ParseFile(configFile)
	if err != nil {
		return err
	}
	info, err := config.Get("deb")
	if err != nil {
		return err
	}
	return deb.Default.Package(nfpm.WithDefaults(info), out)
}
