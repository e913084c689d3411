package e2e_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

func TestNoNameOrContentIsFoundOutsideTheDevice(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 3, Standalone: true, Flags: []string{"--redundancy", "1/2"}})
	home, desktop := c.Homes[0], c.Homes[1].Setup("desktop")
	held := desktop.Hold("1GB")
	defer switchOn([]*lab.Device{desktop})()
	// The photo does not compress, so only encryption can hide it.
	folder := filepath.Join(t.TempDir(), "tax-returns")
	lab.AddFiles(t, folder, "diagnosis", 1, 200_000)
	photo, err := os.ReadFile(lab.Files(folder)[0])
	if err == nil {
		err = os.WriteFile(filepath.Join(folder, "will.txt"), []byte("I leave everything to the cat"), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	laptop := home.Setup("grandmas-laptop")
	laptop.Porch("backup", folder, "--wait", "offloaded").OK()

	words := strings.Fields(laptop.Phrase)
	secrets := []string{"tax-returns", "diagnosis", "will.txt", "everything to the cat", string(photo[70_000:70_016]), strings.Join(words[:3], " ")}
	search := func(secrets []string, log fmt.Stringer, dirs ...string) {
		contents := map[string][]byte{"the log": []byte(log.String())}
		for _, dir := range dirs {
			for _, path := range lab.Files(dir) {
				content, _ := os.ReadFile(path)
				contents[path] = append(content, path[len(dir):]...)
			}
		}
		if len(contents) < 2 {
			t.Errorf("%v has no files to search", dirs)
		}
		for where, content := range contents {
			if i := slices.IndexFunc(secrets, func(s string) bool { return bytes.Contains(content, []byte(s)) }); i >= 0 {
				t.Errorf("%q is in %s", secrets[i], where)
			}
		}
	}
	search(secrets[len(secrets)-1:], &lab.Log{}, laptop.Dir) // not even the device keeps the phrase
	search(secrets, home.Log, home.StateDir, home.BufferDir)
	// Other homes do not even learn what the devices are called.
	secrets = append(secrets, "grandmas-laptop")
	search(secrets, c.Coordinator.Log, c.Coordinator.StateDir)
	search(secrets, &lab.Log{}, held)
	for _, h := range c.Homes[1:] {
		search(secrets, h.Log, h.StateDir, h.BufferDir)
	}
}

func TestStrangersAreRefused(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 2})
	home := c.Homes[0]
	owner, other := home.Pair("laptop"), home.Pair("phone")
	names := owner.Store(1, 1000)
	owner.Reach(archive.Safe)

	for who, signer := range map[string]identity.Signer{"not paired": identity.NewSigner(), "may not use the vault": other.Signer} {
		client, ctx := lan.NewClient(signer, owner.Link()), owner.Context()
		_, listErr := client.List(ctx)
		for _, err := range []error{
			listErr, client.Get(ctx, names[0], 0, -1, &bytes.Buffer{}), client.Delete(ctx, names...),
			client.Put(ctx, archive.NameOf(archive.Data, []byte("x")), strings.NewReader("x"), 1),
		} {
			if !errors.Is(err, wire.Forbidden) || !strings.Contains(err.Error(), who) {
				t.Errorf("got %v, want a refusal that says %q", err, who)
			}
		}
		client.Close()
	}
	home.Porchd("revoke", "phone").OK()
	if _, err := other.List(other.Context()); !errors.Is(err, wire.Forbidden) {
		t.Errorf("a revoked device got %v", err)
	}

	outsider, err := wan.Listen(wan.Config{Signer: identity.NewSigner(), Listen: lab.Address(), Handler: wire.NewMux()})
	if err != nil {
		t.Fatal(err)
	}
	defer outsider.Close()
	holder, ctx := outsider.Peer(wan.Contact{Key: c.Host.Status().Gateway.Key, Addrs: []string{c.Host.WAN}}), owner.Context()
	var id block.ID
	for held, err := range block.Dir(filepath.Join(c.Host.BufferDir, "blocks")).All() {
		owner.Must(err)
		id = held
	}
	_, _, getErr := peer.Get(ctx, holder, id, 0, 0)
	_, newsErr := peer.CallNews.Do(ctx, holder, peer.Follow{Shelf: id.Shelf})
	_, markErr := peer.CallMark.Do(ctx, holder, peer.Mark{Blocks: peer.Blocks{Shelf: id.Shelf, Archives: []block.ArchiveID{id.Archive}}, Trash: true})
	_, offerErr := peer.CallOffer.Do(ctx, holder, peer.Offer{})
	_, greetErr := peer.CallGreet.Do(ctx, holder, circle.View{})
	_, beatErr := circle.CallHeartbeat.Do(ctx, holder, circle.Heartbeat{})
	_, inviteErr := circle.CallInvite.Do(ctx, holder, circle.DefaultInvite())
	for i, err := range []error{getErr, newsErr, markErr, offerErr, greetErr, beatErr, inviteErr} {
		if !errors.Is(err, wire.Stranger) {
			t.Errorf("call %d of a gateway outside the circle got %v", i, err)
		}
	}
	owner.Verify(names)
}

func TestEachWrongCodeTicketAndPhraseIsNamed(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 2})
	home, spare := c.Homes[0], c.NewHome().Start()
	setup := func(code string) lab.Result {
		return lab.NewDevice(t).Porch("setup", "--code", code, "--gateway", home.LAN, "--name", "second", "--json")
	}
	laptop, folder := home.Setup("laptop"), lab.Folder(t, 2, 1000)
	laptop.Porch("backup", folder, "--wait", "safe").OK()

	code := home.Code()
	setup(code[:len(code)-1]).Fails(1, "has 24 letters and digits")
	setup(slip(code, 12, "0", "1")).Fails(1, "mistyped")
	setup(c.Ticket).Fails(1, "a circle's ticket, not a pairing code")
	setup(spare.Code()).Fails(1, "made by a different gateway")
	setup(" " + strings.ToLower(strings.ReplaceAll(code, "-", " "))).OK()
	setup(code).Fails(1, "already been used")

	ticket := c.Invite()
	spare.Porchd("join", code).Fails(1, "not a ticket")
	spare.Porchd("join", ticket[:len(ticket)-9]).Fails(1, "cut short or mistyped")
	spare.Porchd("join", slip(ticket, 40, "a", "b")).Fails(1, "cut short or mistyped")
	spare.Porchd("join", c.Ticket).Fails(1, "already been used")
	expired := c.Host.Porchd("invite", "--expires", "1ms").OK()
	forged, _ := circle.ParseTicket(expired)
	forged.Secret = circle.NewSecret()
	spare.Porchd("join", forged.String()).Fails(1, "does not know this ticket")
	spare.Porchd("join", expired).Fails(1, "expired")
	home.Porchd("join", lab.NewHome(t, "elsewhere").Start().Invite()).Fails(1, "in another circle already")

	home.Erase()
	words := strings.Fields(laptop.Phrase)
	recoverWith := func(words ...string) lab.Result {
		_, result := spare.Recover(strings.Join(words, " "), expired)
		return result
	}
	recoverWith(words[:23]...).Fails(1, "23")
	recoverWith(slices.Concat(words[:4], []string{"zebrra"}, words[5:])...).Fails(1, "zebrra")
	recoverWith(append(slices.Repeat([]string{"abandon"}, 23), "zoo")...).Fails(1, "checksum")
	recoverWith(append(slices.Repeat([]string{"abandon"}, 23), "art")...).Fails(1, "no home in this circle has that recovery phrase")
	var sheet strings.Builder
	for i, word := range words {
		fmt.Fprintf(&sheet, "%d. %s\r\n", i+1, strings.ToUpper(word[:1])+word[1:])
	}
	recovered, result := spare.Recover(sheet.String(), expired, "--name", "laptop")
	result.OK()
	recovered.Restores(folder)
}

// slip changes the letter at i to one of two others.
func slip(text string, i int, one, other string) string {
	if text[i:i+1] == one {
		one = other
	}
	return text[:i] + one + text[i+1:]
}
