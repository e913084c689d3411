package e2e_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/version"
)

func (w windowsWorld) installer(t *testing.T) {
	const (
		setup    = `C:\downloads\setup.exe`
		appsKey  = `HKCU\Software\Microsoft\Windows\CurrentVersion\Uninstall\Porch`
		userPath = `%USERPROFILE%\tools`
	)
	whole := textOfFile(t, buildRelease(t, "porch_windows_amd64"), "porch_"+version.String()+"_windows_amd64_setup.exe")
	folder := w.Home + `\AppData\Local\Programs\Porch`
	shortcut := w.Path(w.Home + `\AppData\Roaming\Microsoft\Windows\Start Menu\Programs\Porch.lnk`)
	value := func(key, name string) string {
		match := regexp.MustCompile(`REG_\w+ +([^\r\n]*)`).FindStringSubmatch(w.Run(t, "reg", "query", key, "/v", name).Stdout)
		if match == nil {
			return ""
		}
		return match[1]
	}
	w.Run(t, "reg", "add", `HKCU\Environment`, "/v", "Path", "/t", "REG_EXPAND_SZ", "/d", userPath, "/f").OK()

	w.Write(t, setup, whole[:len(whole)-1000])
	w.Run(t, setup, "/S").Fails(1, "download it again")
	w.Write(t, setup, whole)
	w.Run(t, setup, "/S").OK()
	if link := textOfFile(t, shortcut); !strings.Contains(link, folder+`\porchw.exe`) {
		t.Errorf("the Start menu has %q", link)
	}

	env := []string{`PORCH_HOME=C:\installed state`}
	porch := func(args ...string) lab.Result {
		return w.Start(t, env, append([]string{folder + `\porch.exe`}, args...)...).Wait()
	}
	home := w.gateway(t, "home")
	porch("setup", "--code", home.Code(), "--gateway", home.LAN, "--name", "pc").OK()
	w.Write(t, `C:\letters\one.txt`, "dear")
	porch("backup", `C:\letters`).OK()
	startService := func() *lab.Process {
		service := w.Start(t, env, folder+`\porchw.exe`, "--log", `C:\installed state\porch.log`)
		lab.Eventually(t, func() error {
			return lab.Unless(lab.JSON[struct{ Running bool }](porch("status", "--json")).Running, "the service does not run")
		})
		return service
	}

	service := startService()
	w.Run(t, setup, "/S").OK()
	service.Wait()
	if path := value(`HKCU\Environment`, "Path"); path != userPath+";"+folder {
		t.Errorf("after two installations PATH is %q", path)
	}
	porch("restore", "latest", "--to", `C:\letters back`).OK()
	lab.SameTree(t, w.Path(`C:\letters`), w.Path(`C:\letters back\letters`))

	service = startService()
	uninstaller := strings.Trim(value(appsKey, "UninstallString"), `"`)
	w.Run(t, uninstaller, "/S").OK()
	service.Wait()
	for _, path := range []string{w.Path(folder), shortcut} {
		if _, err := os.Stat(path); err == nil {
			t.Errorf("%s is left, with %q", filepath.Base(path), lab.Files(path))
		}
	}
	if name, path := value(appsKey, "DisplayName"), value(`HKCU\Environment`, "Path"); name != "" || path != userPath {
		t.Errorf("the list of apps still has %q, and PATH is %q", name, path)
	}
	windowsDevice{w, t, `C:\installed state`}.porch("snapshots").OK()
}
