// Package browser drives one headless Chromium for all of a package's tests, with
// chromedp. They talk over a pipe, so no port is opened. The package's TestMain
// must call lab.Main, which ends the browser.
package browser

import (
	"context"
	"os"
	"sync"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/porch-backup/porch/internal/lab"
)

// shared is the browser, which the first tab starts.
var shared struct {
	mu  sync.Mutex
	ctx context.Context
}

// running returns the context of the shared browser.
func running(program string) (context.Context, error) {
	shared.mu.Lock()
	defer shared.mu.Unlock()
	if shared.ctx != nil {
		return shared.ctx, nil
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options(program)...)
	ctx, _ := chromedp.NewContext(allocator) // ends with the allocator
	if err := runFirst(ctx, stop); err != nil {
		stop()
		return nil, err
	}
	lab.AtExit(stop)
	shared.ctx = ctx
	return ctx, nil
}

func options(program string) []chromedp.ExecAllocatorOption {
	return []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(program),
		chromedp.Headless,
		chromedp.NoFirstRun,
		chromedp.DisableGPU,
		chromedp.Flag("disable-dev-shm-usage", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // as root it does not start otherwise

		// Nothing but loopback can be reached, whatever the browser would like.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-sync", true),
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-extensions", true),
		// MediaRouter searches the LAN by multicast. The others only start processes that no test needs.
		chromedp.Flag("disable-features", "MediaRouter,SpareRendererForSitePerProcess,"+
			"WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,InitialWebUI,PreloadTopChromeWebUI"),
	}
}

// runFirst makes the first call on a context, which starts its browser or tab.
// They live only as long as that call's context, so a timer takes the place of
// a deadline.
func runFirst(ctx context.Context, cancel context.CancelFunc) error {
	timer := time.AfterFunc(lab.Patience, cancel)
	defer timer.Stop()
	return chromedp.Do(ctx)
}
