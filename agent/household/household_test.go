package household_test

import (
	"bytes"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

func TestAPairingCodeAloneGivesNoVaultThatExists(t *testing.T) {
	t.Parallel()
	home := gateway(t)
	owner := home.Pair("laptop")
	owner.Store(1, 100)
	code, err := lan.ParseCode(home.Code())
	owner.Must(err)
	pairing, err := lan.Pair(t.Context(), identity.NewSigner(), code, home.LAN, nil)
	owner.Must(err)
	defer pairing.Close()
	if _, err := pairing.Join(t.Context(), "laptop"); !errors.Is(err, wire.Conflict) {
		t.Errorf("taking the name gives %v", err)
	}
	other := identity.Secret{1}
	if _, err := pairing.Claim(t.Context(), other, "thief"); !errors.Is(err, wire.Conflict) {
		t.Errorf("claiming the gateway for another phrase gives %v", err)
	}
	otherHome, _ := other.Home()
	pairing.Hello.Home = &otherHome // so that the device's own check lets it ask
	if _, err := pairing.Recover(t.Context(), other, "", "laptop", ""); !errors.Is(err, wire.Forbidden) {
		t.Errorf("a takeover with another phrase gives %v", err)
	}
	if _, err := lan.Pair(t.Context(), identity.NewSigner(), lan.NewCode(home.Signer().Key()), home.LAN, nil); !errors.Is(err, wire.Forbidden) {
		t.Errorf("a guessed code gives %v", err)
	}

	// The phrase does, and shuts the earlier device out.
	_, err = home.TakeOver(owner.Secret, "", "laptop")
	owner.Must(err)
	if _, err := owner.List(t.Context()); !errors.Is(err, wire.Forbidden) {
		t.Errorf("the replaced device gets %v", err)
	}
}

func TestADeviceCannotWearTheFlashOut(t *testing.T) {
	t.Parallel()
	home := gateway(t)
	device := home.Pair("laptop")
	var size int64
	var err error
	for size = 1; err == nil && size < 100; size++ {
		_, err = device.Poll(t.Context(), lan.HoldPoll{Size: size})
	}
	if !errors.Is(err, wire.Unavailable) || size < 30 {
		t.Errorf("offer %d gives %v", size, err)
	}
	home.Pair("desktop")
}

func TestAnotherVersionOfTheDeviceProtocolIsNamed(t *testing.T) {
	t.Parallel()
	home := gateway(t)
	device := home.DialLAN(t, home.Pair("laptop").Signer)
	for _, version := range []string{"v0", "v2"} {
		_, err := wire.Call[wire.None, wire.None]("/porch/"+version+"/status").Do(t.Context(), device, wire.None{})
		if !errors.Is(err, wire.Unsupported) || !strings.Contains(err.Error(), "upgrade the older") {
			t.Errorf("%s gives %v", version, err)
		}
	}
}

func TestWhoeverIsNotPairedSendsOnlyShortMessages(t *testing.T) {
	t.Parallel()
	home := gateway(t)
	for path, want := range map[string]error{"/porch/v1/enrol": wire.TooLarge, "/porch/v1/delete": wire.Forbidden} {
		req, _ := wire.NewRequest(t.Context(), http.MethodPost, path, bytes.NewReader(make([]byte, 20_000)))
		if _, err := wire.Send(home.DialLAN(t, identity.NewSigner()), req); !errors.Is(err, want) {
			t.Errorf("%s gives %v, want %v", path, err, want)
		}
	}
}

func TestTheLongestMessagesOfADeviceAreWithinItsLimits(t *testing.T) {
	t.Parallel()
	device := gateway(t).Pair("laptop")
	device.Must(device.Done(t.Context(), slices.Repeat([]archive.Name{archive.NameOf(archive.Data, nil)}, wire.MaxItems)...))
	diff, err := device.Compare(t.Context(), lan.Inventory{Blocks: make([]block.ID, wire.MaxItems), Last: true})
	if err != nil || len(diff.Unknown) != wire.MaxItems {
		t.Errorf("%d blocks of a full inventory are unknown: %v", len(diff.Unknown), err)
	}
}
