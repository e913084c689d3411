package desktop

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"time"
)

// toastScript is PowerShell that shows $env:PORCH_NOTICE as a Windows notification.
const toastScript = `$m = [Windows.UI.Notifications.ToastNotificationManager, Windows.UI.Notifications, ContentType = WindowsRuntime]; ` +
	`$x = $m::GetTemplateContent('ToastText02'); $t = $x.GetElementsByTagName('text'); ` +
	`$t.Item(0).InnerText = 'Porch'; $t.Item(1).InnerText = $env:PORCH_NOTICE; ` +
	`$m::CreateToastNotifier('{1AC14E77-02E7-4E5D-B744-2EB1AE5198B7}\WindowsPowerShell\v1.0\powershell.exe')` +
	`.Show([Windows.UI.Notifications.ToastNotification]::new($x))`

// notifiers returns the commands that can show text, best first. The text may
// quote a file's name, so it is never part of a script.
func notifiers(goos, text string) [][]string {
	switch goos {
	case "darwin":
		return [][]string{{"osascript", "-e", "on run argv", "-e", `display notification (item 1 of argv) with title "Porch"`, "-e", "end run", "--", text}}
	case "windows":
		return [][]string{{"powershell", "-NoProfile", "-NonInteractive", "-Command", toastScript}}
	}
	markup := strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace(strings.ToValidUTF8(text, "?"))
	const bus = "org.freedesktop.Notifications"
	return [][]string{
		{"notify-send", "--app-name=Porch", "--", "Porch", markup},
		{"busctl", "--user", "--", "call", bus, "/org/freedesktop/Notifications", bus, "Notify", "susssasa{sv}i", "Porch", "0", "", "Porch", markup, "0", "0", "-1"},
	}
}

// Notify shows text on the desktop, if there is one.
func Notify(ctx context.Context, text string) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	for _, command := range notifiers(runtime.GOOS, text) {
		failure := run(ctx, command, "PORCH_NOTICE="+text)
		if failure == nil {
			return nil
		}
		err = errors.Join(err, failure)
	}
	return err
}
