package page

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"
)

func TestThrottleBoundsGuessesFromOneAddressAndFromMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var throttle Throttle
		checked := 0
		try := func(host int, right bool) error {
			return throttle.Try(&http.Request{RemoteAddr: fmt.Sprintf("[fd00::%x]:%d", host, 1000+checked)}, func() bool { checked++; return right })
		}
		for range 100 {
			if err := try(1, true); err != nil {
				t.Fatalf("a right password was counted: %v", err)
			}
		}
		checked = 0
		for range 100 {
			_ = try(1, false)
		}
		w := httptest.NewRecorder()
		if Fail(w, try(1, true)); checked != 5 || w.Code != http.StatusTooManyRequests || w.Header().Get("Retry-After") != "61" {
			t.Errorf("%d guesses were checked, and then came %d %v", checked, w.Code, w.Header())
		}
		if err := try(2, true); err != nil {
			t.Errorf("one guesser shuts another address out: %v", err)
		}
		time.Sleep(time.Minute)
		if first, second := try(1, false), try(1, false); !errors.Is(first, ErrWrong) || errors.Is(second, ErrWrong) {
			t.Errorf("a minute later: %v, and then %v", first, second)
		}
		time.Sleep(time.Hour)
		checked = 0
		for host := range 3600 {
			_ = try(host, false)
			time.Sleep(time.Second)
		}
		if checked > 30+240 || len(throttle.each) > 40 {
			t.Errorf("new addresses got %d guesses in an hour, and %d are remembered", checked, len(throttle.each))
		}
	})
}

func TestHostsAreTakenAsPeopleTypeThem(t *testing.T) {
	var hosts Hosts
	if err := hosts.Set(" Fritz.Box., https://porch.example.org:8443/ [fd00::1]:80"); err != nil || hosts.String() != "fritz.box porch.example.org fd00::1" {
		t.Errorf("got %q, %v", hosts, err)
	}
	for _, bad := range []string{"*.example.org", "example.org/porch", "http://", "*"} {
		if hosts.Set(bad) == nil {
			t.Errorf("%q was taken", bad)
		}
	}
}
