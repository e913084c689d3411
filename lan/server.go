package lan

import (
	"context"
	"encoding/hex"
	"io"
	"net/http"
	"strconv"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/wire"
)

// Vaults is the gateway's store of its own home's archives. A call that cannot
// be served now waits a moment and then fails with wire.Unavailable and the
// reason; it may be repeated.
type Vaults interface {
	Status(vault archive.Vault) (Status, error)
	// List returns the next page after a name; an empty page is the end.
	List(vault archive.Vault, after archive.Name) (Listing, error)
	// Put returns nil only once the content is checked and synced. It reads
	// nothing until it has room.
	Put(ctx context.Context, vault archive.Vault, name archive.Name, size int64, content io.Reader) error
	// Open gathers the archive if it must.
	Open(ctx context.Context, vault archive.Vault, name archive.Name) (Content, error)
	Delete(vault archive.Vault, names []archive.Name) error
	Want(vault archive.Vault, names []archive.Name) error
	Done(vault archive.Vault, names []archive.Name) error
	Recheck(vault archive.Vault, names []archive.Name) error
}

// Content is an open archive or block.
type Content interface {
	io.ReaderAt
	io.Closer
	Size() int64
}

// Household pairs devices and knows them afterwards.
type Household interface {
	// Code finds the pairing code for which fits is true, and says why the
	// device may not use it, if it may not.
	Code(device identity.Key, fits func(Code) bool) (Code, error)
	Hello(device identity.Key) Hello
	Locate(ctx context.Context, request Locate) (Located, error)
	Enrol(ctx context.Context, device identity.Key, code Code, request Enrol) (Enrolled, error)
	// VaultOf returns a paired device's vault, and refuses any other device.
	VaultOf(device identity.Key) (archive.Vault, error)
}

// Offloader passes other homes' blocks to the devices that offer space.
type Offloader interface {
	Poll(ctx context.Context, device identity.Key, poll HoldPoll) (HoldWork, error)
	Report(device identity.Key, report HoldReport) error
	Compare(device identity.Key, page Inventory) (Difference, error)
	Give(device identity.Key, id block.ID) (Content, error)
	TakeBack(ctx context.Context, device identity.Key, id block.ID, file io.Reader) error
}

// Service is the gateway's end of the device protocol.
type Service struct {
	Gateway   identity.Key
	Household Household
	Vaults    Vaults
	Offloader Offloader
	// Offsite may be nil, and its calls are then wire.Unsupported.
	Offsite OffsiteChecker
	// Ranges may be nil likewise.
	Ranges RangeReader
	// PlainIntake lets devices on private networks send their encrypted packs outside TLS.
	PlainIntake bool
	// Phones may be nil.
	Phones Extension
}

// What the messages of callers may cost, in bytes. A ticket is the longest thing
// that a pairing carries, and a full list of names the longest from a device.
const (
	maxPairingMessage = 16 << 10
	pairingMemory     = 256 << 10
	maxDeviceMessage  = 256 << 10
	deviceMemory      = 1 << 20
	devicesMemory     = 2 << 20
)

// Handler returns the routes of the device protocol. A caller that is not paired
// is refused before its message is read, unless it asks to pair.
func (s Service) Handler() http.Handler {
	open := wire.NewMux()
	s.routePairing(open)
	paired := wire.NewMux()
	s.routeVaults(paired)
	s.routePlain(paired)
	s.routeOffsite(paired)
	s.routeRanges(paired)
	s.routeUnchanged(paired)
	s.routeHolding(paired)
	if s.Phones != nil {
		s.Phones.Route(paired)
	}
	unpaired := &quota.Pool[wire.None]{All: pairingMemory, Each: pairingMemory}
	devices := &quota.Pool[identity.Key]{All: devicesMemory, Each: deviceMemory}
	return wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		routes := open
		limits := wire.MessageLimits{MaxBytes: maxPairingMessage, Memory: unpaired.Of(wire.None{})}
		_, pattern := paired.Handler(r)
		if pattern != "/" { // "/" catches what is no route for paired devices
			device, vault, err := s.pairedDevice(r)
			if err == nil {
				err = connlimit.Trust(r.Context(), "device "+string(vault))
			}
			if err != nil {
				return wire.Unread(w, r, err)
			}
			routes = paired
			limits = wire.MessageLimits{MaxBytes: maxDeviceMessage, Memory: devices.Of(device)}
		}
		routes.ServeHTTP(w, r.WithContext(wire.WithLimits(r.Context(), limits)))
		return nil
	})
}

func caller(r *http.Request) (identity.Key, error) {
	key, ok := identity.PeerKey(r.TLS)
	if !ok {
		return key, wire.Forbidden.Errorf("this route is for devices that run porch")
	}
	return key, nil
}

// handlePairing serves a call to whoever shows a pairing code.
func handlePairing[Request, Answer any](s Service, mux *http.ServeMux, call wire.Call[pairingRequest[Request], Answer],
	serve func(context.Context, identity.Key, Code, Request) (Answer, error),
) {
	call.Handle(mux, func(r *http.Request, in pairingRequest[Request]) (none Answer, err error) {
		device, err := caller(r)
		if err != nil {
			return none, err
		}
		code, err := s.Household.Code(device, func(c Code) bool { return in.Proof.equal(c.prove(byDevice, s.Gateway, device)) })
		if err == nil {
			err = connlimit.Trust(r.Context(), "pairing")
		}
		if err != nil {
			return none, err
		}
		return serve(r.Context(), device, code, in.Request)
	})
}

func (s Service) routePairing(mux *http.ServeMux) {
	handlePairing(s, mux, callHello, func(_ context.Context, device identity.Key, code Code, _ wire.None) (helloAnswer, error) {
		return helloAnswer{code.prove(byGateway, s.Gateway, device), s.Household.Hello(device)}, nil
	})
	handlePairing(s, mux, callLocate, func(ctx context.Context, _ identity.Key, _ Code, request Locate) (Located, error) {
		return s.Household.Locate(ctx, request)
	})
	handlePairing(s, mux, callEnrol, s.Household.Enrol)
}

// pairedDevice returns the calling device and its vault.
func (s Service) pairedDevice(r *http.Request) (identity.Key, archive.Vault, error) {
	device, err := caller(r)
	if err != nil {
		return device, "", err
	}
	vault, err := s.Household.VaultOf(device)
	return device, vault, err
}

func (s Service) mayUse(r *http.Request, vault archive.Vault) error {
	device, own, err := s.pairedDevice(r)
	if err != nil || own == vault {
		return err
	}
	if s.Phones != nil && s.Phones.MayUse(device, vault) {
		return nil
	}
	return wire.Forbidden.Errorf("this device is paired as %q and may not use the vault %q", own, vault)
}

// handleVault serves a call to the device that owns the vault.
func handleVault[Request, Answer any](s Service, mux *http.ServeMux, call wire.Call[vaultRequest[Request], Answer],
	serve func(archive.Vault, Request) (Answer, error),
) {
	call.Handle(mux, func(r *http.Request, in vaultRequest[Request]) (none Answer, err error) {
		if err := s.mayUse(r, in.Vault); err != nil {
			return none, err
		}
		return serve(in.Vault, in.Request)
	})
}

func (s Service) routeVaults(mux *http.ServeMux) {
	handleVault(s, mux, callStatus, func(vault archive.Vault, _ wire.None) (Status, error) { return s.Vaults.Status(vault) })
	handleVault(s, mux, callList, s.Vaults.List)
	handleNames := func(call wire.Call[vaultRequest[[]archive.Name], wire.None], serve func(archive.Vault, []archive.Name) error) {
		handleVault(s, mux, call, func(vault archive.Vault, names []archive.Name) (wire.None, error) {
			return wire.None{}, serve(vault, names)
		})
	}
	handleNames(callDelete, s.Vaults.Delete)
	handleNames(callWant, s.Vaults.Want)
	handleNames(callDone, s.Vaults.Done)
	handleNames(callRecheck, s.Vaults.Recheck)
	const route = prefix + "/vaults/{vault}/{kind}/{hash}"
	mux.Handle("PUT "+route, wire.Handler(func(_ http.ResponseWriter, r *http.Request) error {
		vault, name, err := s.archiveOf(r)
		if err != nil {
			return err
		}
		return s.Vaults.Put(r.Context(), vault, name, r.ContentLength, r.Body)
	}))
	mux.Handle("GET "+route, wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		vault, name, err := s.archiveOf(r)
		if err != nil {
			return err
		}
		content, err := s.Vaults.Open(r.Context(), vault, name)
		if err != nil {
			return err
		}
		return sendContent(w, r, content)
	}))
}

func (s Service) archiveOf(r *http.Request) (vault archive.Vault, name archive.Name, err error) {
	raw, _ := hex.DecodeString(r.PathValue("vault")) // mayUse checks whatever comes out
	vault = archive.Vault(raw)
	if err := s.mayUse(r, vault); err != nil {
		return vault, name, err
	}
	name.Kind, err = archive.ParseKind(r.PathValue("kind"))
	if err == nil {
		name.Hash, err = archive.ParseHash(r.PathValue("hash"))
	}
	if err != nil {
		err = wire.Invalid.Errorf("bad archive name: %v", err)
	}
	return vault, name, err
}

// sendContent answers with the part of content that the query names, and closes it.
func sendContent(w http.ResponseWriter, r *http.Request, content Content) error {
	defer content.Close()
	offset, err := wire.QueryInt(r, "offset", 0, content.Size())
	if err != nil {
		return err
	}
	length, err := wire.QueryInt(r, "length", content.Size()-offset, content.Size()-offset)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.FormatInt(length, 10))
	_, _ = copyAnswer(r.Context(), w, io.NewSectionReader(content, offset, length)) // the device notices a short body
	return nil
}

// handleHolding serves a call to any paired device.
func handleHolding[Request, Answer any](s Service, mux *http.ServeMux, call wire.Call[Request, Answer],
	serve func(context.Context, identity.Key, Request) (Answer, error),
) {
	call.Handle(mux, func(r *http.Request, request Request) (none Answer, err error) {
		device, _, err := s.pairedDevice(r)
		if err != nil {
			return none, err
		}
		return serve(r.Context(), device, request)
	})
}

func (s Service) routeHolding(mux *http.ServeMux) {
	handleHolding(s, mux, callPoll, s.Offloader.Poll)
	handleHolding(s, mux, callReport, func(_ context.Context, device identity.Key, report HoldReport) (wire.None, error) {
		return wire.None{}, s.Offloader.Report(device, report)
	})
	handleHolding(s, mux, callCompare, func(_ context.Context, device identity.Key, page Inventory) (Difference, error) {
		return s.Offloader.Compare(device, page)
	})
	serveBlock := wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		device, _, err := s.pairedDevice(r)
		if err != nil {
			return err
		}
		id, err := block.ParseID(r.PathValue("id"))
		if err != nil {
			return wire.Invalid.Errorf("%v", err)
		}
		if r.Method == http.MethodPut {
			return s.Offloader.TakeBack(r.Context(), device, id, r.Body)
		}
		content, err := s.Offloader.Give(device, id)
		if err != nil {
			return err
		}
		return sendContent(w, r, content)
	})
	mux.Handle("GET "+prefix+"/hold/blocks/{id}", serveBlock)
	mux.Handle("PUT "+prefix+"/hold/blocks/{id}", serveBlock)
}
